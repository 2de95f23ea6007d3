"""How many subjects, or clusters of them, stand behind each parameter. No estimate is needed.

Shapes: P parameters.
"""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import product

import numpy as np

from plhpc.design import SUMS, DataSummary, Floats, Integers, OutcomeSummary, Sample
from plhpc.estimation.covariance import count_clusters
from plhpc.estimation.leverage import Leverage, WorkingDesign
from plhpc.estimation.retention import Retention
from plhpc.options import FitOptions, is_pooled, may_pool
from plhpc.parameters import Parameter

_INTERCEPT = "Intercept"
_CONSTANTS = ("intercept", "threshold", "log_hazard")
"""The kinds of parameter that stand for the design's intercept."""
_DESIGNS_KEPT = 8
_WIDEST_OFFSET = 20.0
"""From its mean. One whose logarithm was forgotten must not overflow before the fit can fail."""


@dataclass(frozen=True)
class Support:
    """What the design says of each parameter's sandwich variance. The arrays are (P,)."""

    df: Floats
    """The variance's degrees of freedom, by Satterthwaite's approximation."""
    term_df: Floats
    """Those of the covariance of all the columns of the parameter's term."""
    retained: Floats
    """The part of the variance that the sandwich is expected to find."""
    residual_df: Floats
    """The outcome's subjects less its subject-level coefficients, or its clusters less one."""
    units: Floats
    """The outcome's subjects, or its clusters."""
    retentions: tuple[Retention, ...] = ()
    """One for each outcome that has coefficients."""


def column_of(parameter: Parameter) -> str:
    """Name the design column that a parameter rests on, or give "" if there is none."""
    if parameter.kind in _CONSTANTS:
        return _INTERCEPT
    return parameter.term if parameter.kind == "averaged" else parameter.column


@dataclass(frozen=True)
class _Columns:
    """The design columns behind one outcome's coefficients."""

    names: tuple[str, ...]
    terms: tuple[str, ...]
    """The formula term of each."""
    sources: tuple[tuple[str, int], ...]
    """The formula and the position there of each but the intercept, which is first."""
    centers: tuple[float, ...]
    """What is subtracted from those, to keep X'X well conditioned."""
    subject_level: int
    """How many do not vary within subjects."""
    size: tuple[str, str, float] | None
    """The role, formula and mean of the trials or the offset, if there are any."""

    @classmethod
    def of(cls, response: OutcomeSummary, wanted: set[str]) -> "_Columns":
        found = {
            name: (terms, j)
            for terms in response.terms.values()
            for j, name in enumerate(terms.names)
            if name in wanted
        }
        intercept = [_INTERCEPT] if _INTERCEPT in wanted else []
        sizes = [
            (role, terms.formula, float(terms.center.sum()))
            for role, terms in response.terms.items()
            if role in SUMS
        ]
        return cls(
            (*intercept, *found),
            (*intercept, *(terms.groups[j] for terms, j in found.values())),
            tuple((terms.formula, j) for terms, j in found.values()),
            tuple(float(terms.center[j]) if intercept else 0.0 for terms, j in found.values()),
            len(intercept) + sum(not terms.varying[j] for terms, j in found.values()),
            next(iter(sizes), None),
        )

    @property
    def to_reported(self) -> Floats:
        """(p, p) from the coefficients of the centred columns to those of the data's own."""
        transform = np.eye(len(self.names))
        if len(self.sources) < len(self.names):
            transform[0, 1:] = np.negative(self.centers)
        return transform

    def design(self, sample: Sample, response: OutcomeSummary) -> WorkingDesign:
        rows = np.flatnonzero(sample.usable(response))
        columns = np.ones((len(self.names), len(rows)))
        first = len(self.names) - len(self.sources)
        for k, (formula, j) in enumerate(self.sources):
            columns[first + k] = sample.matrices[formula][:, j][rows] - self.centers[k]
        return WorkingDesign.of(columns, sample.subject[rows], self._precisions(sample, rows))

    def _precisions(self, sample: Sample, rows: Integers) -> Floats | None:
        """A row's information is in proportion to its trials, or to its exposure."""
        if self.size is None:
            return None
        role, formula, mean = self.size
        sizes = sample.matrices[formula][rows].sum(axis=1)
        if role == "trials":
            return sizes.clip(0) / (mean or 1)
        return np.exp((sizes - mean).clip(-_WIDEST_OFFSET, _WIDEST_OFFSET))


def measure_support(
    parameters: Sequence[Parameter],
    layout: DataSummary,
    options: FitOptions,
    sizes: Sequence[int],
    sample: Callable[[int], Sample],
    clusters: Sequence[Integers] | None = None,
    threshold_sign: float = -1.0,
) -> Support | None:
    """Read the partitions, which have these `sizes` and (subjects,) `clusters`; None if not wanted.

    Partitions that are fitted apart are measured apart: ten carriers in ten partitions are ten
    coefficients that each rest on one subject. `threshold_sign` is the `ModelSpec`'s.
    """
    if not options.small_sample:
        return None
    sample, partitions = lru_cache(1)(sample), range(len(sizes))
    wanted: dict[str, set[str]] = defaultdict(set)
    for parameter in parameters:
        wanted[parameter.outcome].add(column_of(parameter))
    columns = {name: _Columns.of(each, wanted[name]) for name, each in layout.responses.items()}
    models, units = _census(layout, columns, partitions, sample, clusters)
    count = count_clusters(clusters)
    leverages = {
        name: Leverage(columns[name].to_reported, columns[name].terms, count)
        for name in dict.fromkeys(models.values())
        if columns[name].names
    }

    @lru_cache(_DESIGNS_KEPT)
    def design(partition: int, name: str) -> WorkingDesign:
        return columns[name].design(sample(partition), layout.responses[name])

    # Automatic partitions are averaged only where that is as good as pooling them.
    pooled = is_pooled(options, len(sizes)) or may_pool(options, len(sizes))
    subfits = [list(partitions)] if pooled else [[partition] for partition in partitions]
    for together in subfits:
        weight = sum(sizes[m] for m in together) / sum(sizes)
        terms = [[design(m, name).information for name in leverages] for m in together]
        for leverage, own_terms in zip(leverages.values(), zip(*terms, strict=True), strict=True):
            leverage.begin(reduce(np.add, own_terms), weight)
        for m, (name, leverage) in product(together, leverages.items()):
            leverage.add(design(m, name), None if clusters is None else clusters[m])
        for leverage in leverages.values():
            leverage.end()

    figures: dict[tuple[str, str], tuple[float, ...]] = {}
    for name, own in columns.items():
        spent = len(subfits) * own.subject_level if clusters is None else 1
        residual = max(units[name] - spent, 1)
        figures[name, ""] = (residual, residual, residual / units[name], residual, units[name])
        if own.names:
            for column, found in _by_column(own, leverages[models[name]], residual).items():
                figures[name, column] = (*found, residual, units[name])
    rows = [
        figures.get((parameter.outcome, column_of(parameter))) or figures[owner, ""]
        for parameter, owner in zip(parameters, _owners(parameters, units), strict=True)
    ]
    df, term_df, retained, residual_df, counts = np.array(rows, dtype=float).T
    retentions = tuple(
        _retention(own, columns[name], leverages[models[name]], residual_df, threshold_sign)
        for name, own in _coefficients(parameters).items()
    )
    return Support(df, term_df, retained, residual_df, counts, retentions)


def _census(
    layout: DataSummary,
    columns: dict[str, _Columns],
    partitions: range,
    sample: Callable[[int], Sample],
    clusters: Sequence[Integers] | None,
) -> tuple[dict[str, str], dict[str, int]]:
    """Find for each outcome the first with the same columns and rows, and count its units."""
    digests = {name: hashlib.sha256() for name in columns}
    seen = {name: np.empty(0, dtype=np.int64) for name in columns}
    for partition in partitions if clusters is not None or len(columns) > 1 else ():
        rows = sample(partition)
        for name, response in layout.responses.items():
            usable = rows.usable(response)
            digests[name].update(np.packbits(usable).tobytes())
            if clusters is not None:
                seen[name] = np.union1d(seen[name], clusters[partition][rows.subject[usable]])
    first: dict[tuple[_Columns, bytes], str] = {}
    return (
        {name: first.setdefault((columns[name], digests[name].digest()), name) for name in columns},
        {name: len(seen[name]) or each.subjects for name, each in layout.responses.items()},
    )


def _by_column(
    columns: _Columns, leverage: Leverage, most: int
) -> dict[str, tuple[float, float, float]]:
    """Give each column's `df`, `term_df` and `retained`."""
    terms, retained = np.array(columns.terms), leverage.retained
    df = np.clip(leverage.effective_units * retained, 1, most)
    term_df = df.copy()
    for term, joint in leverage.joint.items():
        own = terms == term
        # One thin column, whose variance the model supplies, must not deny the rest their test.
        term_df[own] = np.clip(joint.effective_units * retained[own].min(), df[own], most)
    return dict(zip(columns.names, zip(df, term_df, retained, strict=True), strict=True))


def _coefficients(parameters: Sequence[Parameter]) -> dict[str, dict[int, Parameter]]:
    """Find by outcome and position the parameters that act as the design's own coefficients."""
    found: dict[str, dict[int, Parameter]] = defaultdict(dict)
    for position, parameter in enumerate(parameters):
        if parameter.kind in (*_CONSTANTS, "coefficient"):
            found[parameter.outcome][position] = parameter
    return found


def _retention(
    own: dict[int, Parameter], columns: _Columns, leverage: Leverage, most: Floats, sign: float
) -> Retention:
    positions = np.array(list(own))
    places = [columns.names.index(column_of(parameter)) for parameter in own.values()]
    signs = np.array([sign if parameter.kind == "threshold" else 1.0 for parameter in own.values()])
    covariance, missed = (
        form[np.ix_(places, places)] * np.outer(signs, signs)
        for form in (leverage.covariance, leverage.missed)
    )
    return Retention(positions, covariance, missed, float(most[positions[0]]))


def _owners(parameters: Sequence[Parameter], units: dict[str, int]) -> list[str]:
    """Name each parameter's outcome; of the two that an association joins, the one less seen."""
    outcome_of = {p.effects[0]: p.outcome for p in parameters if len(p.effects) == 1}

    def owner(parameter: Parameter) -> str:
        if parameter.outcome in units:
            return parameter.outcome
        joined = [outcome_of[effect] for effect in parameter.effects if effect in outcome_of]
        return min(joined or units, key=units.__getitem__)

    return [owner(parameter) for parameter in parameters]
