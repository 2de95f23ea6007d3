"""A table: numbers at full precision for code, and rounded cells for people."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from os.path import expanduser
from pathlib import Path
from typing import TYPE_CHECKING, Any

from plhpc.tables import markup, spreadsheet, terminal
from plhpc.tables.display import Display

if TYPE_CHECKING:
    import pandas as pd

Destination = str | PathLike[str] | None


@dataclass(frozen=True, repr=False, eq=False)
class Table:
    """A table that prints in a terminal, shows in a notebook and exports for a paper.

    Each `to_*` method returns the text, and also writes it to `path` if one is given.
    """

    _data: Mapping[str, Any]
    _display: Display

    @property
    def frame(self) -> "pd.DataFrame":
        """The numbers at full precision."""
        import pandas as pd

        return pd.DataFrame(self._data)

    def to_text(self, path: Destination = None, *, width: int = 80) -> str:
        """Plain text that keeps to `width` characters."""
        return _deliver(terminal.render(self._display, width) + "\n", path)

    def to_markdown(self, path: Destination = None) -> str:
        """A pipe table."""
        return _deliver(markup.markdown(self._display), path)

    def to_latex(self, path: Destination = None) -> str:
        """A table for the booktabs package; a longtable when it would overrun a page."""
        return _deliver(markup.latex(self._display), path)

    def to_html(self, path: Destination = None) -> str:
        """An HTML fragment."""
        return _deliver(markup.html(self._display), path)

    def to_csv(self, path: Destination = None) -> str:
        """The columns of `frame`, at full precision."""
        return _deliver(spreadsheet.render(self._data), path)

    def __repr__(self) -> str:
        return self.to_text().rstrip()

    def _repr_html_(self) -> str:
        return self.to_html()


def _deliver(text: str, path: Destination) -> str:
    if path is not None:
        Path(expanduser(path)).write_text(text, encoding="utf-8", newline="")  # noqa: PTH111
    return text
