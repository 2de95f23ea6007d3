"""Whether one model is a special case of another, and by which restrictions on its parameters."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import null_space

from plhpc.data.matrices.new_data import read_encoders
from plhpc.design import Floats, Integers
from plhpc.errors import InputError
from plhpc.estimation.hypotheses import Contrasts
from plhpc.models.mixed.families import FAMILIES
from plhpc.parameters import Parameter
from plhpc.result.marginal.covariates import Covariates, rows_of
from plhpc.result.marginal.predictor import LinearPredictor
from plhpc.store.record import Blocks
from plhpc.store.spec import FitSpec
from plhpc.tables.display import listed

_MAY_DIFFER = {"fixed", "random", "thresholds", "levels", "residual"}
_ZERO_ON_BOUNDARY = ("sd", "cov", "dispersion")
_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Embedding:
    """Some of the larger model's parameters, as linear functions of the smaller one's."""

    larger: Integers
    """(m,) positions."""
    smaller: Integers
    """(n,) positions."""
    matrix: Floats
    """(m, n)"""

    def restrictions(self) -> Floats:
        """Give the (m - n, m) combinations that are zero: single parameters, where they can be."""
        absent = ~self.matrix.any(axis=1)
        if absent.sum() == len(self.larger) - len(self.smaller):
            return np.eye(len(self.larger))[absent]
        rows: Floats = null_space(self.matrix.T).T
        return np.where(np.abs(rows) > 1e-13, rows, 0.0)


@dataclass(frozen=True)
class Nesting:
    """How a smaller model lies within a larger one, of P parameters."""

    parameters: tuple[Parameter, ...]
    """The larger model's."""
    embeddings: tuple[Embedding, ...]
    """One for each outcome's linear predictor, and one for each other free parameter."""
    tested: tuple[Contrasts, ...]
    """The restrictions of those embeddings that have any."""

    @classmethod
    def of(cls, smaller: FitSpec, larger: FitSpec, rows: Blocks) -> "Nesting":
        """Work it out, reading the larger model's `rows` if need be, or raise InputError."""
        _require_same_settings(smaller, larger)
        own = [_predictor(smaller, larger, name, rows) for name in larger.layout.responses]
        embeddings = (*own, *_others(smaller, larger, own))
        tested = []
        for each in embeddings:
            if (used := (weights := each.restrictions()).any(axis=0)).any():
                tested.append(Contrasts(each.larger[used], weights[:, used]))
        if not tested:
            raise InputError("The two models are the same, so there is nothing to test.")
        return cls(larger.parameters, embeddings, tuple(tested))

    @property
    def df(self) -> int:
        return sum(len(each.weights) for each in self.tested)

    @property
    def positions(self) -> Integers:
        """Give the positions of the parameters that the restrictions involve."""
        return np.concatenate([each.positions for each in self.tested])

    @property
    def on_boundary(self) -> list[str]:
        """Name the parameters that the smaller model holds at the edge of their range."""
        tested = (self.parameters[position] for position in self.positions)
        return [parameter.name for parameter in tested if parameter.kind in _ZERO_ON_BOUNDARY]

    @property
    def hypothesis(self) -> str:
        tested = [self.parameters[position] for position in self.positions]
        if len(tested) > self.df:
            return "The smaller model holds"
        if len(tested) > 2 and all(parameter.column for parameter in tested):
            return f"No added {listed(list(dict.fromkeys(p.group for p in tested)), 3)}"
        return f"{listed([parameter.name for parameter in tested], 2)} = 0"

    def within(self, coordinates: Iterable[int]) -> tuple[Integers, Floats]:
        """Give the (q,) restrictions that concern a subfit, and their (q, k) weights."""
        column = {position: j for j, position in enumerate(coordinates)}
        found, first = dict[int, Floats](), 0
        for each in self.tested:
            if int(each.positions[0]) in column:
                weights = np.zeros((len(each.weights), len(column)))
                weights[:, [column[position] for position in each.positions]] = each.weights
                found.update(enumerate(weights, first))
            first += len(each.weights)
        return np.array(list(found), dtype=np.int64), np.reshape(
            [*found.values()], (-1, len(column))
        )

    def embedded(self, values: Floats) -> Floats:
        """Give the (P,) free parameters of the larger model at the smaller one's `values`."""
        found = np.full(len(self.parameters), np.nan)
        for each in self.embeddings:
            found[each.larger] = each.matrix @ values[each.smaller]
        return found


def _not_nested(reason: str) -> InputError:
    return InputError(
        f"The first model is not a special case of the second: {reason}. Give the smaller model "
        "first. To rank models that are not nested, use plhpc.compare."
    )


def _settings(spec: FitSpec) -> dict[str, Any]:
    """Give all that defines a likelihood and may not differ, by how a message names it."""
    table = spec.model_spec.model_dump(mode="json")
    for name, outcome in table.pop("outcomes", {}).items():
        outcome["link"] = outcome["link"] or FAMILIES[outcome["family"]].links[0]
        # Their densities meet where the dispersion is zero.
        outcome["family"] = outcome["family"].replace("negative-binomial", "poisson")
        table |= {f"the {k} of {name}": v for k, v in outcome.items() if k not in _MAY_DIFFER}
    kept = {key: value for key, value in table.items() if key not in _MAY_DIFFER}
    return kept | {"quadrature": spec.options.quadrature}


def _require_same_settings(smaller: FitSpec, larger: FitSpec) -> None:
    theirs = _settings(larger)
    for key, value in _settings(smaller).items():
        if theirs.get(key) != value:
            raise InputError(
                f"The two models differ in {key}. They may differ only in their formulas, in "
                "residual correlations, and in a count's dispersion."
            )


def _others(smaller: FitSpec, larger: FitSpec, predictors: list[Embedding]) -> list[Embedding]:
    """Match by name the free parameters that are in no linear predictor."""

    def free(spec: FitSpec, taken: Iterable[Integers]) -> dict[str, int]:
        positions = {i for each in spec.components for i in each.parameters[: each.size]}
        return {spec.parameters[i].name: i for i in sorted(positions.difference(*taken))}

    few = free(smaller, (each.smaller for each in predictors))
    many = free(larger, (each.larger for each in predictors))
    if lacking := [name for name in few if name not in many]:
        raise _not_nested(f"only the first has {listed(lacking)}")
    shared = [[few[name]] if name in few else [] for name in many]
    return [
        Embedding(np.array([position]), np.array(same, dtype=np.int64), np.ones((1, len(same))))
        for position, same in zip(many.values(), shared, strict=True)
    ]


def _predictor(smaller: FitSpec, larger: FitSpec, outcome: str, rows: Blocks) -> Embedding:
    few, many = LinearPredictor.of(smaller, outcome), LinearPredictor.of(larger, outcome)
    names = list(dict.fromkeys(["", *many.columns]))
    own = dict(zip(names, np.eye(len(names)), strict=True))
    _require_same_columns(smaller, larger, outcome)
    theirs: Mapping[str, Floats] = own
    if not own.keys() >= set(few.columns) or ("" in few.columns and "" not in many.columns):
        theirs = _recoded(smaller, larger, outcome, rows)
    wide, narrow = (
        predictor.weights(columns, len(names)).reshape(len(names) * len(many.signs), -1)
        for predictor, columns in ((many, own), (few, theirs))
    )
    matrix = np.linalg.lstsq(wide, narrow)[0].astype(float)
    if not np.allclose(wide @ matrix, narrow):
        raise _not_nested(f'the second does not give all the effects of the first on "{outcome}"')
    matrix[np.abs(matrix) < 1e-13 * np.abs(matrix).max(axis=0, initial=0.0)] = 0
    return Embedding(many.positions, few.positions, matrix)


def _moments(spec: FitSpec, outcome: str) -> dict[str, float]:
    """Give the mean square of each design column."""
    return {
        name: float(square)
        for terms in spec.layout.responses[outcome].terms.values()
        for name, square in zip(
            terms.names, terms.center**2 + np.sum(terms.spread**2, axis=0), strict=True
        )
    }


def _require_same_columns(smaller: FitSpec, larger: FitSpec, outcome: str) -> None:
    theirs = _moments(larger, outcome)
    for name, square in _moments(smaller, outcome).items():
        if not np.isclose(theirs.get(name, square), square, rtol=_TOLERANCE, atol=0):
            raise InputError(f"{name} has other values in the data of one model than of the other.")


def _recoded(smaller: FitSpec, larger: FitSpec, outcome: str, rows: Blocks) -> Mapping[str, Floats]:
    """Write each column of the smaller model as weights on the larger one's, the constant first.

    That finds a straight line within a spline, or a trend within a factor.
    """
    few, many = LinearPredictor.of(smaller, outcome), LinearPredictor.of(larger, outcome)
    samples = [rows.sample(m) for m in range(len(larger.partitions))]
    known = Covariates.read(larger, outcome, samples).values
    response = larger.layout.responses[outcome]
    columns = {"": np.ones(response.rows)}
    for formula, names in many.formulas.items():
        matrix = np.vstack([each.matrices[formula][each.usable(response)] for each in samples])
        columns.update(zip(names, matrix.T, strict=True))
    design = np.column_stack([columns[name] for name in dict.fromkeys(["", *many.columns])])
    design[:, 0] = "" in many.columns
    sizes = np.abs(design).max(axis=0).clip(1e-300)

    given = rows_of({name: x[0] for name, x in known.items() if isinstance(name, str)}, len(design))
    for encoder in read_encoders(smaller.recipe, few.formulas).values():
        if given.values.keys() >= set(encoder.formula.columns):
            columns = dict(zip(encoder.names, encoder.matrix(given, True).T, strict=True)) | columns
    found, squares = {}, _moments(smaller, outcome) | {"": 1.0}
    for name in few.columns:
        if name not in columns or not np.isclose(np.mean(columns[name] ** 2), squares[name]):
            raise _not_nested(f'only the first has {name} for "{outcome}"')
        found[name] = np.linalg.lstsq(design / sizes, columns[name])[0] / sizes
        if np.mean((design @ found[name] - columns[name]) ** 2) > _TOLERANCE**2 * squares[name]:
            raise _not_nested(f'only the first has {name or "an intercept"} for "{outcome}"')
    return found
