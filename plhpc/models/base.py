"""The interface between models and everything else."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from plhpc.design import DataSummary, Floats, Request, Sample
from plhpc.errors import InputError
from plhpc.estimation.objective import Objective
from plhpc.estimation.resampling import DEFAULT_RESAMPLES
from plhpc.options import FitOptions
from plhpc.parameters import Parameter
from plhpc.validation import Settings


@dataclass(frozen=True)
class Component:
    """A piece of a model that is fitted alone: a pair of outcomes, or the whole."""

    label: str
    outcomes: tuple[str, ...]
    """The outcomes that it reads."""
    parameters: tuple[int, ...]
    """Its r reported parameters, as positions in `Model.parameters`."""
    size: int
    """k: the first k of them index J and the scores, and the rest are functions of those."""
    basis: str = ""
    """What its pseudo-likelihood sums over, where the outcomes alone do not say."""


@dataclass(frozen=True)
class Diagnostics:
    """What a model has to say about its finished fit."""

    facts: Mapping[str, str] = field(default_factory=dict)
    """Lines for the summary, by label."""
    warnings: tuple[str, ...] = ()


class Model(Protocol):
    """A model bound to the layout of a data set. It holds no rows."""

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """Every reported parameter, in the order of the table."""

    @property
    def components(self) -> tuple[Component, ...]: ...

    @property
    def is_likelihood(self) -> bool:
        """Whether the only component is a true likelihood, so that J⁻¹ is a covariance."""

    @property
    def title(self) -> str:
        """What kind of model this is, in a few words."""

    @property
    def equations(self) -> tuple[str, ...]:
        """The model, and how to read its signs, as lines of plain text."""

    def compile(self) -> None:
        """Compile or load its kernels now, so that workers started later find them cached."""

    def objective(self, component: int, sample: Sample) -> Objective:
        """One component on a sample, which need hold only that component's outcomes."""

    def cost(self, component: int, subjects: int) -> float:
        """A rough guess at a subfit's seconds on one core, for choosing where to run."""

    def simulate(
        self, values: Mapping[str, float], sample: Sample, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """Draw every outcome at the sample's covariates, coded as in `Sample.responses`.

        `values` are true values by parameter name. Missing, unknown or impossible ones raise
        InputError.
        """

    def truth(self, values: Mapping[str, float]) -> dict[str, float]:
        """True values for `simulate`, with those of the parameters that follow from them."""

    def as_truth(self, values: Floats) -> dict[str, float]:
        """True values from which `simulate` imitates a fit with these (P,) estimates."""

    def predict(self, values: Floats, sample: Sample, outcome: str, averaged: bool) -> Floats:
        """(rows, levels) probabilities, or (rows, 1) means, at these (P,) values.

        They are for a subject whose random effects are zero, or `averaged` over the population.
        They depend only on the parameters whose `outcome` this is.
        """

    def random_effects(self, values: Floats, sample: Sample) -> dict[str, Floats]:
        """(subjects,) posterior means of each random effect; empty for a model that has none."""


class ModelSpec(Settings):
    """A model as users write it: a job's `[model]` table, or a class such as `plhpc.Mixed`."""

    kind: str

    @property
    def threshold_sign(self) -> float:
        """Whether an ordinal threshold acts as the intercept of x'β (1), or as minus it (-1)."""
        return -1.0

    @abstractmethod
    def requests(self) -> tuple[Request, ...]:
        """What to read from the data."""

    def as_written(self, role: str, formula: str) -> str:
        """Give a requested formula as the job has it, where the model made it from a key."""
        return formula

    def check(self, options: FitOptions) -> None:
        """Raise InputError for options that this model cannot honour, before data are read."""

    def candidates(self) -> Mapping[str, "ModelSpec"]:
        """Estimators of the same parameters to choose from, by label; empty if there is no choice.

        The one whose covariance has the smallest determinant is fitted in this one's place, with
        this one's `check_data`. Until then `bind` gives the costliest, for planning and simulating.
        """
        return {}

    def check_data(
        self, layout: DataSummary, partitions: Iterable[tuple[Sample, Sequence[str]]]
    ) -> tuple[DataSummary, tuple[str, ...]]:
        """Look once at every sample, with its subjects' labels, before `bind` and any work.

        Returns the layout with the `facts` that `bind` needs, which must not depend on how the
        subjects were partitioned, and notes for the user. Faults raise InputError.
        """
        return layout, ()

    @abstractmethod
    def bind(self, layout: DataSummary, options: FitOptions) -> Model:
        """The model for these data, or InputError if they cannot identify it."""

    def diagnose(
        self,
        model: Model,
        layout: DataSummary,
        options: FitOptions,
        values: Floats,
        errors: Floats,
        partitions: Iterable[tuple[Sample, Sequence[str], Floats]],
    ) -> Diagnostics:
        """Look at the rows once more, given what `bind` gave and its (P,) estimates and errors.

        Each partition is read only on demand. It comes with its subjects' labels and its own
        subfits' estimates, side by side.
        """
        return Diagnostics()


def resolve(options: FitOptions, model: Model, units: int) -> FitOptions:
    """Fill in `covariance` and `resamples`, given the subjects or clusters."""
    likelihood = model.is_likelihood and options.method == "full"
    covariance = options.covariance or (
        "model" if likelihood and not options.cluster_by else "sandwich"
    )
    if covariance == "model" and not likelihood:
        raise InputError(
            'covariance = "model" needs a true likelihood: method = "full", with no segments and '
            'no dropout correction. Otherwise use "sandwich".'
        )
    resamples = (options.resamples or DEFAULT_RESAMPLES) if options.is_resampled else None
    if resamples and covariance == "jackknife":
        resamples = min(resamples, units)
    return options.model_copy(update={"covariance": covariance, "resamples": resamples})


def are_likelihoods(components: Sequence[Component], is_likelihood: bool) -> bool:
    """Say whether each component is the likelihood of its outcomes, given `Model.is_likelihood`."""
    return is_likelihood or not any(component.basis for component in components)


def names_of(model: Model, component: int) -> list[str]:
    parameters = model.parameters
    return [parameters[position].name for position in model.components[component].parameters]
