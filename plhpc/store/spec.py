"""What a run fits, and what it reports of each subfit. None of it holds rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from plhpc.design import DataSummary
from plhpc.estimation.combine import Estimates
from plhpc.estimation.estimands import Estimands
from plhpc.estimation.hypotheses import WaldTest
from plhpc.estimation.small_sample import Reference
from plhpc.estimation.support import Support
from plhpc.models import KINDS
from plhpc.models.base import Component, Model, ModelSpec, are_likelihoods
from plhpc.options import FitOptions
from plhpc.parameters import Parameter


@dataclass(frozen=True)
class Partition:
    """One share of the subjects."""

    label: str
    """Its number from 1, or its value of `partition_by`."""
    subjects: int
    rows: int


@dataclass(frozen=True)
class Tiling:
    """How a fit is cut into tasks and files. It depends on the job alone, never on the cluster."""

    bundle: int = 1
    """The components that one task fits in a partition, and stores together."""
    band: int | None = None
    """The subjects that one task reduces, if not a whole partition's."""


@dataclass(frozen=True)
class FitSpec:
    """The model, the data and the estimator of one run."""

    title: str
    equations: tuple[str, ...]
    parameters: tuple[Parameter, ...]
    components: tuple[Component, ...]
    is_likelihood: bool
    model: Mapping[str, Any]
    """The `[model]` table, as JSON values."""
    options: FitOptions
    """With `covariance` and `resamples` resolved."""
    source: str | None
    """The data file, or None for a data frame."""
    subject: str
    layout: DataSummary
    partitions: tuple[Partition, ...]
    notes: tuple[str, ...]
    """What reading the data had to say, such as how many rows it dropped."""
    summary: Mapping[str, Any]
    """The rows that were read, used and dropped, as JSON values."""
    recipe: Any
    """How to build design matrices for new rows, as JSON values."""
    fingerprint: Mapping[str, str]
    """Hashes of the data, by part. They are filled in when the spec is stored."""
    tests: tuple[WaldTest, ...]
    versions: Mapping[str, str]
    """Of plhpc and of the libraries that made the fit."""
    choice: str = ""
    """Which of the model's candidates is fitted, once that is settled."""
    tiling: Tiling = Tiling()
    estimands: Estimands = field(default_factory=Estimands)
    """The marginal means, differences and type III tests that the job asked for."""
    clusters: int = 0
    """How many values of `cluster_by` there are."""
    support: Support | None = None
    """None with `small_sample = false`."""

    @property
    def unit(self) -> str:
        """What is taken to be independent."""
        return "cluster" if self.clusters else "subject"

    @property
    def units(self) -> int:
        return self.clusters or self.layout.subjects

    @property
    def reason_for_choice(self) -> str:
        """Say why the `choice` won. The stored format keeps that sentence last among the notes."""
        return self.notes[-1] if self.choice else ""

    @cached_property
    def reference(self) -> Reference:
        likelihoods = are_likelihoods(self.components, self.is_likelihood)
        return Reference.of(self.support, self.options, likelihoods, len(self.parameters))

    @cached_property
    def bundles(self) -> list[range]:
        """The components of each bundle."""
        return _cut(len(self.components), self.tiling.bundle)

    def bands(self, partition: int) -> list[range]:
        """The subjects of each band of a partition."""
        subjects = self.partitions[partition].subjects
        return _cut(subjects, self.tiling.band or subjects)

    @cached_property
    def model_spec(self) -> ModelSpec:
        spec = KINDS[self.model["kind"]].parse(self.model, "the stored model")
        return spec.candidates()[self.choice] if self.choice else spec

    def bind(self) -> Model:
        """The model itself, built again from its description."""
        return self.model_spec.bind(self.layout, self.options)


@dataclass(frozen=True)
class Receipt:
    """How one subfit went. The indices are positions in `FitSpec.partitions` and `.components`."""

    partition: int
    component: int
    status: Literal["converged", "boundary", "failed"]
    message: str
    loglik: float
    iterations: int
    integration_error: float
    started: float
    """Seconds since the epoch."""
    seconds: float
    """Spent fitting, apart from reading the rows and writing the block."""
    worker: str


@dataclass(frozen=True)
class Subfit:
    """A subfit without its scores and matrices."""

    receipt: Receipt
    estimates: Estimates


def _cut(count: int, size: int) -> list[range]:
    return [range(start, min(start + size, count)) for start in range(0, count, size)]
