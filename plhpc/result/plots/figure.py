"""What every figure shares: its choice by name, its panels and its style."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from plhpc.errors import InputError
from plhpc.tables.display import visible
from plhpc.validation import suggest

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "linestyle": "--", "zorder": 0}
"""The style of a reference line."""

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222", "#999")
_MARKERS = "os^Dv<>P"  # so that a figure still reads in grey
_MOST_PANELS = 60
_STYLE: Any = {"axes.spines.top": False, "axes.spines.right": False, "date.converter": "concise"}


def draw(
    kinds: Sequence[Callable[..., "Figure"]], kind: str, source: Any, options: Mapping[str, Any]
) -> "Figure":
    """Call the function of this name with the source, and with the options if it takes them."""
    named = {each.__name__: each for each in kinds}
    if not isinstance(kind, str) or kind not in named:
        raise InputError(f'There is no plot "{kind}". {suggest(str(kind), named)}')
    taken = list(inspect.signature(named[kind]).parameters.values())[1:]
    names = [each.name for each in taken if each.kind is not each.VAR_KEYWORD]
    if len(names) == len(taken) and (unknown := [key for key in options if key not in names]):
        advice = suggest(unknown[0], names) if names else "It takes none."
        raise InputError(f'The plot "{kind}" has no option "{unknown[0]}". {advice}')
    try:
        import matplotlib
    except ImportError:
        raise InputError('Figures need an extra: pip install "plhpc[plots]".') from None
    with matplotlib.rc_context(_STYLE):
        return named[kind](source, **options)


def panels(
    count: int, *, across: int = 3, width: float = 3.0, height: float = 2.6
) -> tuple["Figure", list["Axes"]]:
    """Make a figure with panels of about this size in inches. Pyplot does not keep it alive."""
    from matplotlib.figure import Figure

    if count > _MOST_PANELS:
        raise InputError(
            f"That figure would have {count:,} panels, and the limit is {_MOST_PANELS}. "
            "Name fewer outcomes or terms."
        )
    rows = -(-count // across)
    columns = -(-count // rows)
    size = max(columns * width, 4.2), max(rows * height, min(1.25 * height, 3.2)) + 0.3
    figure = Figure(size, layout="constrained")
    # A notebook shows a bare Figure only once pyplot has been used.
    vars(figure)["_repr_png_"] = _Png(figure)
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


class _Png:
    def __init__(self, figure: "Figure") -> None:
        self._figure = figure

    def __call__(self) -> bytes:
        from io import BytesIO

        self._figure.savefig(image := BytesIO(), format="png")
        return image.getvalue()


def plain(label: object) -> str:
    """Keep users' text from being read as mathematics."""
    return visible(str(label)).replace("$", r"\$")


def series(index: int) -> dict[str, Any]:
    """Give the colour and marker of a series. The colours are Okabe and Ito's."""
    count = len(_COLOURS)
    marker = _MARKERS[(index + index // count) % count]
    return {"color": _COLOURS[index % count], "marker": marker, "markersize": 4}


def legend(figure: "Figure", handles: Mapping[str, Any], title: str = "") -> None:
    """Put one legend below all the panels."""
    longest = max(map(len, handles))
    fit = int(figure.get_figwidth() / (0.6 + 0.06 * longest)) or 1
    figure.set_figheight(figure.get_figheight() + 0.22 * (-(-len(handles) // fit) + bool(title)))
    figure.legend(
        list(handles.values()),
        list(map(plain, handles)),
        title=plain(title) or None,
        loc="outside lower center",
        ncols=min(len(handles), fit),
        frameon=False,
    )


def label_rows(axes: "Axes", labels: Sequence[str], rows: int = 0) -> None:
    """Name the rows at heights 0, 1, ... from the top, and leave room for at least `rows`."""
    axes.set_yticks(range(len(labels)), list(map(plain, labels)))
    spare = max(rows - len(labels), 0) / 2 + 0.6
    axes.set_ylim(len(labels) - 1 + spare, -spare)
    axes.tick_params(axis="y", length=0)


def listed_names(names: Any) -> list[str]:
    many = isinstance(names, Iterable) and not isinstance(names, str)
    return [str(name) for name in (names if many else [names])]
