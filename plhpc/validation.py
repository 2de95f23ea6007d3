"""The base of everything that users configure, in TOML or in Python, and its error messages."""

import inspect
import re
from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from plhpc.errors import InputError
from plhpc.vocabulary import advice_for

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)

_TYPE_TRIED = re.compile(r"str|float|int|(tuple|dict|list|literal|function-\w+)\[.*]")
"""Where several types would do, pydantic puts the one that it tried among the keys."""
_JOB_KEYS = {"subject", "fixed", "family", "method"}
"""A table that has one of these describes data, a model or a fit, and not a cluster."""


def suggest(word: str, known: Iterable[str], likeness: float = 0.6) -> str:
    """Offer the known word nearest to `word`, or list them if none is that much like it."""
    by_folded = {name.casefold(): name for name in known}
    if nearest := get_close_matches(word.casefold(), by_folded, n=1, cutoff=likeness):
        return f'Did you mean "{by_folded[nearest[0]]}"?'
    names = list(by_folded.values())
    return f"Choose from {', '.join(names[:20])}{', ...' if len(names) > 20 else '.'}"


def unknown_key(key: str, known: Collection[str]) -> str:
    """Say what to write for a key that is misspelt, or that comes from another program."""
    if _JOB_KEYS.isdisjoint(known):
        return f'unknown key "{key}". {suggest(key, known)}'
    advice = None if key.casefold() in known else advice_for(key, mixed="outcome" not in known)
    return f'unknown key "{key}". {advice or suggest(key, known, likeness=0.7)}'


def _explain(error: ValidationError) -> str:
    """The first fault, as `key.path: what is wrong`."""
    fault = error.errors()[0]
    path = [str(part) for part in fault["loc"] if not _TYPE_TRIED.fullmatch(str(part))]
    if fault["type"] == "missing":
        text = f'the key "{path.pop()}" is missing.'
    elif fault["type"] == "value_error":
        text = str(fault["ctx"]["error"])
    elif fault["type"] in ("model_type", "dict_type"):
        text = f"should be a table of keys, not {fault['input']!r:.80}."
    elif fault["type"] in ("tuple_type", "list_type"):
        text = f"should be a list in brackets, not {fault['input']!r:.80}."
    elif fault["type"] in ("float_type", "float_parsing"):
        text = f"should be a number, not {fault['input']!r:.80}."
    elif fault["type"] == "too_long":
        limit = fault["ctx"]["max_length"]
        text = f"has {len(fault['input']):,} entries, and the limit is {limit:,}."
    elif fault["type"] == "too_short" and not fault["input"]:
        text = "should not be empty."
    elif fault["type"] == "string_type":
        text = f"should be text in quotes, not {fault['input']!r:.80}."
    else:
        text = f"{fault['msg'].removeprefix('Input ')}, not {fault['input']!r:.80}."
    return f"{'.'.join(path)}: {text}" if path else text


def keywords_of(settings: "type[Settings]") -> list[inspect.Parameter]:
    """Give some settings' keys with their defaults, for a signature that cannot go out of date."""
    return [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=inspect.Parameter.empty
            if field.is_required()
            else field.get_default(call_default_factory=True),
        )
        for name, field in settings.model_fields.items()
    ]


class _PlainErrors(ModelMetaclass):
    @property
    def __signature__(cls: Any) -> inspect.Signature:
        """Show the keys, with those that `__init__` takes by position first."""
        keys = {key.name: key for key in keywords_of(cls) if key.name != "kind"}
        named = inspect.signature(cls.__init__).parameters
        first = [keys.pop(name).replace(kind=named[name].kind) for name in named if name in keys]
        return inspect.Signature([*first, *keys.values()])

    @__signature__.setter
    def __signature__(cls, _: object) -> None:
        """Ignore pydantic's own, which appears only after first use and lists its validators."""

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        try:
            return super().__call__(*args, **kwargs)
        except ValidationError as error:
            raise InputError(f"{cls.__name__}: {_explain(error)}") from None


class Settings(BaseModel, metaclass=_PlainErrors):
    """Frozen, checked settings. Validators raise ValueError; users see an InputError."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def parse(cls, table: Mapping[str, Any], source: str) -> Self:
        """Build from a table of keys. `source` names its origin in messages."""
        try:
            return cls.model_validate(table)
        except ValidationError as error:
            fault = _explain(error).removeprefix(f"{cls.__name__}: ")
            raise InputError(f"{source}: {fault}") from None

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, Mapping):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in table:
                if key not in known:
                    raise ValueError(unknown_key(str(key), known))
        return table
