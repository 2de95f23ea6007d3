"""Numba's compiler, less the work that it repeats.

Left to itself, Numba optimises each function and emits its machine code, and does both again in
every caller. It also tries all its definitions of an operator, several times, at each use. Here a
kernel's parts stay in LLVM's IR until the kernel is whole, and each call is resolved once.

`pipeline_class` is a documented extension, but the classes extended below are Numba's internals.
`tests/models/compiled/test_pipeline.py` checks what is assumed of them.
"""

import functools
import uuid
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
from numba import types
from numba.core import codegen, compiler, errors, typed_passes, typing, untyped_passes
from numba.core.registry import cpu_target
from numba.core.targetconfig import ConfigStack
from numba.extending import lower_builtin, models, register_model, type_callable

from plhpc.models.compiled.ranges import loop_range

# These serve closures, array expressions and reference counts, all of which need to allocate.
_PASSES_FOR_ALLOCATION = (
    untyped_passes.InlineClosureLikes,
    typed_passes.NopythonRewrites,
    typed_passes.IRLegalization,
)


class _Remembering(types.Function):  # type: ignore[misc]
    """A function that remembers which of its definitions suits some argument types, if any."""

    def __init__(self, templates: Any) -> None:
        super().__init__(templates)
        self._matches: dict[Any, tuple[Any, Any]] = {}
        self._refusals: dict[Any, str] = {}

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        # A definition in Python is compiled with or without reference counts, as its caller is.
        call = tuple(args), tuple(dict(kws).items()), ConfigStack().top().nrt
        if call in self._refusals:
            raise errors.TypingError(self._refusals[call])
        if call not in self._matches:
            try:
                signature = super().get_call_type(context, args, kws)
            except errors.TypingError as error:
                self._refusals[call] = error.msg
                raise
            self._matches[call] = signature, self.get_impl_key(signature)
        signature, definition = self._matches[call]
        self._impl_keys[signature.args] = definition
        return signature


register_model(_Remembering)(models.OpaqueModel)


class _Typing(typing.Context):  # type: ignore[misc]
    """Types code as Numba does, but with functions that remember. Only kernels use it."""

    def resolve_value_type(self, value: Any) -> Any:
        if value is range and self._suits_loop_range():
            value = loop_range
        found = super().resolve_value_type(value)
        return _remembering(found.templates) if type(found) is types.Function else found

    def resolve_function_type(self, function: Any, args: Any, kws: Any) -> Any:
        if getattr(function, "__module__", None) == "_operator":
            function = self.resolve_value_type(function)
        return super().resolve_function_type(function, args, kws)

    def _suits_loop_range(self) -> bool:
        """Comprehensions need Numba's own range, and loops over plain arrays vectorise better."""
        arguments = self.callstack[0].args
        plain = all(isinstance(argument, types.Array | types.Number) for argument in arguments)
        return not (plain or ConfigStack().top().nrt)


_remembering, _typing = functools.cache(_Remembering), functools.cache(_Typing)


class _PartLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """IR for callers to link. Each function is simplified, but none is inlined or emitted."""

    def add_ir_module(self, module: Any) -> None:
        # LLVM would join all the parts that are called once, which is slower to compile and to run.
        for function in module.functions:
            if function.blocks and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _KernelLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A kernel with private copies of its parts, whose unused arguments LLVM may then drop."""

    def _optimize_final_module(self) -> None:
        # The loader binds later code to any symbol of the right name, even a private one whose
        # arguments have changed. So each copy needs a name of its own.
        suffix = uuid.uuid4().hex
        for function in self._final_module.functions:
            # Numba's runtime has plain names, by which reference counting is found and pruned.
            if function.linkage == llvm.Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage, function.name = llvm.Linkage.internal, f"{function.name}.{suffix}"
        super()._optimize_final_module()


class Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    """The `pipeline_class` of kernels and their parts."""

    def __init__(self, _: Any, target: Any, library: Any, *rest: Any) -> None:
        if library is None:
            library = _KernelLibrary(target.codegen(), "kernel")
            library.enable_object_caching()
        super().__init__(_typing(), target.subtarget(typing_context=_typing()), library, *rest)

    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        if not self.state.flags.nrt:
            manager.passes = [p for p in manager.passes if p[0] not in _PASSES_FOR_ALLOCATION]
            manager.finalize()
        return [manager]


def _general(numba_type: Any) -> Any:
    """The type of a variable that could hold a constant of this type."""
    if type(numba_type) in (types.Tuple, types.UniTuple):
        return types.Tuple([_general(member) for member in numba_type])
    return types.unliteral(numba_type)


def register_part(function: Callable[..., Any], *, allocates: bool, inline: bool) -> None:
    """Let compiled code call `function`. Arguments that are constants cause no further copies."""

    @functools.cache
    def compiled(argument_types: tuple[Any, ...]) -> Any:
        flags = compiler.Flags()
        flags.nrt, flags.forceinline, flags.error_model = allocates, inline, "numpy"
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        target = cpu_target.target_context
        library = _PartLibrary(target.codegen(), function.__qualname__)
        result = compiler.compile_extra(
            _typing(), target, function, argument_types, None, flags, {}, library, Pipeline
        )
        # The rest of the result is Numba's IR, which would burden every collection of garbage.
        result.fndesc.typemap = result.fndesc.calltypes = None
        return result._replace(type_annotation=None, call_helper=None, metadata=None)

    @functools.wraps(function)
    def infer(*argument_types: Any) -> Any:
        return compiled(tuple(map(_general, argument_types))).signature

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        part = compiled(signature.args)
        context.add_linking_libs([part.library])
        return context.call_internal(builder, part.fndesc, signature, args)

    type_callable(function)(lambda context: infer)
    lower_builtin(function, types.VarArg(types.Any))(emit)
