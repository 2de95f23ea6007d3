"""The kinds of outcome. `FAMILIES` lists them by their job-file name."""

from plhpc.models.mixed.families.base import Outcome
from plhpc.models.mixed.families.binary import Binary
from plhpc.models.mixed.families.binomial import Binomial
from plhpc.models.mixed.families.event import Event
from plhpc.models.mixed.families.gaussian import Gaussian
from plhpc.models.mixed.families.negative_binomial import NegativeBinomial
from plhpc.models.mixed.families.ordinal import Ordinal
from plhpc.models.mixed.families.poisson import Poisson

FAMILIES: dict[str, type[Outcome]] = {
    "ordinal": Ordinal,
    "binary": Binary,
    "binomial": Binomial,
    "gaussian": Gaussian,
    "poisson": Poisson,
    "negative-binomial": NegativeBinomial,
    "event": Event,
}
