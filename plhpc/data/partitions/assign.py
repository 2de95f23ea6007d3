"""How many partitions, which categories each must see, and whether each can be fitted."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby

import numpy as np

from plhpc.data.limits import MOST_PARTITIONS
from plhpc.data.matrices.summaries import measure
from plhpc.data.notes import Note
from plhpc.data.partitions.stratify import deal
from plhpc.data.text import excerpt
from plhpc.design import SUMS, Booleans, DataSummary, Floats, Integers, Sample
from plhpc.errors import InputError
from plhpc.options import FitOptions
from plhpc.tables.display import counted

SUBJECTS_A_PARTITION = 20_000
"""What "auto" keeps in each partition."""
_HOLDERS_A_PARTITION = 10
"""Of the rarest category, what "auto" keeps in each partition that the user wants averaged."""
_HOLDERS_TO_AVERAGE = 100
"""With fewer of the rarest category in each partition, averaging is not worth trying."""
_SURELY_ENOUGH = 160
"""A category with so many holders in one random partition is not that rare, bar once in e^15."""
_RARE = 30
"""With more holders a partition than this, a plain draw misses a category once in e^30."""

Samples = Callable[[], Iterable[Sample]]


def assign_partitions(sample: Sample, layout: DataSummary, options: FitOptions) -> Integers:
    """(subjects,) the partition of each, from 0. Whether each can be fitted is not checked."""
    if options.partition_by is not None:
        raise InputError("partition_by needs a column of a data set. Give partitions instead.")
    return draw(lambda: [sample], sample.subjects, layout, options)[0]


def draw(
    samples: Samples, subjects: int, layout: DataSummary, options: FitOptions
) -> tuple[Integers, list[Note]]:
    """(subjects,) partitions whose sizes differ by at most one, and anything to say about them."""
    automatic = options.partitions == "auto"
    count = max(1, subjects // SUBJECTS_A_PARTITION) if automatic else int(options.partitions)
    if count > min(subjects, MOST_PARTITIONS):
        raise InputError(
            f"partitions is {count:,}, but {subjects:,} subjects allow at most "
            f"{min(subjects, MOST_PARTITIONS):,}."
        )
    if count == 1:
        return np.zeros(subjects, dtype=np.int64), []
    notes: list[Note] = []
    rare = _rare_categories(samples, layout, _RARE * count) if options.stratify or automatic else []
    if automatic and rare and options.combine in ("average", "weighted"):
        borne = max(1, len(rare[0]) // _HOLDERS_A_PARTITION)
        if borne < count:
            notes.append(
                Note(
                    f"The rarest category has only {len(rare[0]):,} of the subjects, so partitions "
                    f'were cut from {count:,} to {borne:,}. combine = "pooled" has no such limit.',
                    "warning",
                )
            )
            count = borne
    rng = np.random.default_rng(options.seed)
    return deal(subjects, count, rare if options.stratify else [], rng), notes


def check_partitions(
    labels: Sequence[str], samples: Iterable[Sample], layout: DataSummary, options: FitOptions
) -> None:
    """Unless they are pooled, each partition must identify every parameter by itself."""
    if len(labels) == 1 or options.combine == "pooled" or options.is_automatic:
        return
    for label, sample in zip(labels, samples, strict=True):
        try:
            _check_alone(sample, layout)
        except InputError as error:
            raise InputError(
                f"There are too few subjects for {len(labels):,} partitions that are fitted alone. "
                f"In partition {excerpt(label)}: {error} Use fewer partitions, or "
                'combine = "pooled".'
            ) from None


def objection_from_data(samples: Samples, count: int, layout: DataSummary) -> str:
    """Why `count` partitions should be pooled, as a clause, if that shows before any fit.

    They are a random draw, so ordinary data are cleared by the first alone.
    """
    first = next(iter(samples()))
    if _can_stand_alone([first], layout) and not _rare_categories(
        lambda: [first], layout, _SURELY_ENOUGH
    ):
        return ""
    if rare := _rare_categories(samples, layout, _HOLDERS_TO_AVERAGE * count):
        return f"the rarest category has only {len(rare[0]):,} of the subjects"
    if not _can_stand_alone(samples(), layout):
        return "a partition alone does not determine every parameter"
    return ""


def _can_stand_alone(samples: Iterable[Sample], layout: DataSummary) -> bool:
    try:
        for sample in samples:
            _check_alone(sample, layout)
    except InputError:
        return False
    return True


def _check_alone(sample: Sample, layout: DataSummary) -> None:
    for response in measure(layout.responses.values(), [sample], None).responses.values():
        columns = [len(terms.names) for role, terms in response.terms.items() if role not in SUMS]
        parameters = max(len(response.levels), 2) + sum(columns)
        if response.subjects <= parameters:
            raise InputError(
                f'"{response.outcome}" has {counted(response.subjects, "subject")} for at least '
                f"{parameters} parameters."
            )


def _rare_categories(samples: Samples, layout: DataSummary, most: int) -> list[Integers]:
    """The holders of each category that has at most `most`, the rarest first.

    Ties are broken by the holders themselves, so that the draw does not depend on the order of
    outcomes or terms, on reference levels, or on a covariate's units.
    """
    pairs = _two_values(samples())
    found: dict[int, list[Integers]] = {}
    totals: dict[int, int] = {}
    first = 0
    for sample in samples():
        for key, rows in enumerate(_categories(sample, layout, pairs)):
            if totals.setdefault(key, 0) <= most:
                holders = np.flatnonzero(np.bincount(sample.subject[rows]))
                totals[key] += len(holders)
                found.setdefault(key, []).append(first + holders[: most + 1])
        first += sample.subjects
    rare = [
        np.concatenate(found[key]) for key, n in totals.items() if 0 < n <= min(most, first - 1)
    ]
    distinct = {holders.astype(">i8").tobytes(): holders for holders in rare}
    return [distinct[key] for key in sorted(distinct, key=lambda key: (len(key), key))]


def _two_values(samples: Iterable[Sample]) -> dict[tuple[str, int], Floats]:
    """Find the columns that take just two values, and give those by formula and column."""
    seen: dict[tuple[str, int], Floats] = {}
    for sample in samples:
        for formula, matrix in sample.matrices.items():
            for j, column in enumerate(matrix.T):
                values = seen.setdefault((formula, j), np.empty(0))
                if len(values) <= 2:
                    seen[formula, j] = np.union1d(values, _few_values(column))[:3]
    return {key: values for key, values in seen.items() if len(values) == 2}


def _few_values(column: Floats) -> Floats:
    """Find a column's distinct values, or any three of them, without sorting it."""
    found: list[float] = []
    left = column[~np.isnan(column)]
    while len(left) and len(found) < 3:
        found.append(left[0])
        left = left[left != left[0]]
    return np.array(found)


def _categories(
    sample: Sample, layout: DataSummary, pairs: dict[tuple[str, int], Floats]
) -> Iterator[Booleans]:
    """(rows,) for each thing that a partition must see: always as many, in the same order."""
    for response in layout.responses.values():
        usable, values = sample.usable(response), sample.responses[response.outcome]
        yield from (usable & (values == level) for level in range(len(response.levels)))
        if not response.levels:
            yield usable & (values > 0) if response.event else usable
            if response.mean > 0 and response.deviation > response.mean:
                yield usable & (values != 0)  # counts that are mostly zero
        for terms in (terms for role, terms in response.terms.items() if role not in SUMS):
            matrix = sample.matrices[terms.formula]
            for _, group in groupby(range(len(terms.names)), key=terms.groups.__getitem__):
                two_valued = [j for j in group if (terms.formula, j) in pairs]
                levels = [matrix[:, j] == pairs[terms.formula, j][1] for j in two_valued]
                yield from (usable & level for level in levels)
                if levels:
                    yield usable & ~np.logical_or.reduce(levels)  # the reference level
