"""What a reported parameter is, and how names are spelled."""

from dataclasses import dataclass
from typing import Literal

_PUNCTUATION = frozenset(":,|()[]")


@dataclass(frozen=True)
class Parameter:
    """One row of the table of estimates.

    `name` is a label for people. Code selects by the other fields and never parses it.
    """

    name: str
    outcome: str
    kind: str
    """"threshold", "intercept", "coefficient", "sd", "cov", "cor", ..."""
    term: str = ""
    """The design column, such as `arm[T.b]`, or a threshold's two levels."""
    group: str = ""
    """The formula term that the column came from, such as `arm`."""
    effects: tuple[str, ...] = ()
    """The random effects concerned: one for an "sd", two for a "cov" or "cor"."""
    scale: Literal["identity", "log", "fisher", "logit"] = "identity"
    """The scale on which its interval is symmetric."""
    tested: bool = True
    """Whether a p-value against zero means anything."""
    ratio: str = ""
    """What exp(estimate) is called, such as "odds ratio"; empty where it means nothing."""
    column: str = ""
    """The design column that it multiplies, if any."""


def quoted(column: str) -> str:
    """A column's name as it appears inside a parameter's name."""
    return f"`{column}`" if _PUNCTUATION & set(column) else column
