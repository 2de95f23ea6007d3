"""Checking the true values from which a model simulates."""

import math
from collections.abc import Mapping, Sequence

from plhpc.errors import InputError
from plhpc.parameters import Parameter
from plhpc.validation import suggest


def check_truth(
    values: Mapping[str, float], parameters: Sequence[Parameter], optional: Sequence[str] = ()
) -> None:
    """Every name must be known, and every parameter given unless its kind is `optional`."""
    names = {parameter.name for parameter in parameters}
    for name, value in values.items():
        if name not in names:
            raise InputError(f'The model has no parameter "{name}". {suggest(name, sorted(names))}')
        if not math.isfinite(value):
            raise InputError(f'The true value of "{name}" must be a finite number.')
    if missing := [p.name for p in parameters if p.name not in values and p.kind not in optional]:
        raise InputError(f"There is no true value for {', '.join(missing[:10])}.")
