"""Likelihoods, scores, Hessians and simulators. `KINDS` lists the models by their job-file name."""

from plhpc.models.mixed.spec import Mixed
from plhpc.models.seam import ModelSpec

KINDS: dict[str, type[ModelSpec]] = {
    "mixed": Mixed,
}
