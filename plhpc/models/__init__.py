"""Likelihoods, scores, Hessians and simulators. `KINDS` lists the models by their job-file name."""

from plhpc.models.bahadur.spec import Bahadur
from plhpc.models.base import ModelSpec
from plhpc.models.maop.spec import Maop
from plhpc.models.mixed.spec import Mixed
from plhpc.models.poisson_pairs.spec import PoissonPairs

KINDS: dict[str, type[ModelSpec]] = {
    "mixed": Mixed,
    "poisson-pairs": PoissonPairs,
    "maop": Maop,
    "bahadur": Bahadur,
}
