"""Functions whose meaning is learned from the data, and then fixed for every later use."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from plhpc.data.limits import MOST_BASIS_COLUMNS
from plhpc.design import Floats
from plhpc.errors import InputError

Options: TypeAlias = Mapping[str, Any]
State: TypeAlias = list[float]


@dataclass(frozen=True)
class Transform:
    learn: Callable[[Floats, Options], State]
    """From the sorted values. Raises ValueError, with the reason, if they cannot bear it."""
    apply: Callable[[Floats, State], Floats]
    """(n,) to (n,), or to (n, k) for a basis."""
    options: tuple[str, ...] = ()
    """A basis takes exactly one of these: its size, or its knots."""

    @property
    def is_basis(self) -> bool:
        return bool(self.options)

    def check(self, label: str, options: Options) -> None:
        if self.is_basis and len(options) != 1:
            raise InputError(f"{label} needs {' or '.join(self.options)}, once.")
        for key, value in options.items():
            if key == "knots":
                knots = value if isinstance(value, tuple) else (value,)
                if len(knots) > MOST_BASIS_COLUMNS or any(isinstance(k, str) for k in knots):
                    raise InputError(f"{label} takes up to {MOST_BASIS_COLUMNS} numbers as knots.")
            elif value not in range(1, MOST_BASIS_COLUMNS + 1):
                raise InputError(
                    f"in {label}, {key} should be a whole number from 1 to {MOST_BASIS_COLUMNS}."
                )


def _learn_scale(x: Floats, options: Options) -> State:
    if x[0] == x[-1]:
        raise ValueError("its values are all the same")
    return [float(x.mean()), float(x.std(ddof=1))]


def _standardise(x: Floats, state: State) -> Floats:
    return (x - state[0]) / state[1]


def _learn_poly(x: Floats, options: Options) -> State:
    """The three-term recurrence of the polynomials that are orthonormal over x."""
    degree = int(options["degree"])
    if np.count_nonzero(np.diff(x)) < degree:
        raise ValueError(f"it needs at least {degree + 1} different values")
    state = [float(np.sqrt(len(x)))]
    before, current = np.zeros_like(x), np.full_like(x, 1 / state[0])
    for _ in range(degree):
        shift = float((x * current**2).sum())
        following = (x - shift) * current - state[-1] * before
        state += [shift, float(np.sqrt((following**2).sum()))]
        before, current = current, following / state[-1]
    return state


def _poly(x: Floats, state: State) -> Floats:
    basis = [np.zeros_like(x), np.full_like(x, 1 / state[0])]
    for last_norm, shift, norm in zip(state[:-1:2], state[1::2], state[2::2], strict=True):
        basis.append(((x - shift) * basis[-1] - last_norm * basis[-2]) / norm)
    return np.column_stack(basis[2:])


def _learn_knots(x: Floats, options: Options) -> State:
    """The range of x, with the inner knots between its ends."""
    if "knots" in options:
        inner = np.sort(np.atleast_1d(options["knots"]))
    else:
        inner = np.quantile(x, np.linspace(0, 1, int(options["df"]) + 1)[1:-1])
    knots = np.concatenate([x[:1], inner, x[-1:]])
    if not (np.diff(knots) > 0).all():
        raise ValueError(f"its knots must differ, and lie between {x[0]:g} and {x[-1]:g}")
    return knots.tolist()


def _natural_spline(x: Floats, knots: State) -> Floats:
    """Cubic B-splines constrained to be straight beyond the outer knots, as R's `ns`."""
    from scipy.interpolate import BSpline

    ends = [knots[0], knots[-1]]
    splines = BSpline([ends[0]] * 3 + knots + [ends[1]] * 3, np.eye(len(knots) + 2)[:, 1:], 3)
    straight = np.linalg.qr(splines(ends, nu=2).T, mode="complete").Q[:, 2:]
    inside = np.clip(x, knots[0], knots[-1])
    basis = splines(inside) + (x - inside)[:, None] * splines(inside, nu=1)
    return np.einsum("nb,bk->nk", basis, straight)  # BLAS would round by a row's position


TRANSFORMS: Mapping[str, Transform] = {
    "center": Transform(lambda x, _: [float(x.mean()), 1.0], _standardise),
    "scale": Transform(_learn_scale, _standardise),
    "poly": Transform(_learn_poly, _poly, options=("degree",)),
    "ns": Transform(_learn_knots, _natural_spline, options=("df", "knots")),
}
