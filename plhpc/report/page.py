"""The shell of a report: one HTML file that runs no script and fetches nothing.

Strings are plain text, and are escaped here. Only Markup passes through as it is.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files

from markupsafe import Markup

from plhpc.tables import Table
from plhpc.tables.display import counted, visible

_MOST_OPEN_CHARTS = 12
_PAGE = Markup("""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
{style}</style>
</head>
<body>
<header><h1>{title}</h1><p>{subtitle}</p></header>
{warnings}
<nav>{links}</nav>
<main>
{sections}
</main>
</body>
</html>
""")


@dataclass(frozen=True)
class Section:
    """A part of the page. One with no blocks is left out."""

    title: str
    blocks: Sequence[Markup]


def _each(template: str, items: Sequence[Sequence[str]]) -> Markup:
    """The template, filled in with each item's strings."""
    return Markup("\n").join(
        Markup(template).format(*(s if isinstance(s, Markup) else visible(s) for s in item))
        for item in items
    )


def paragraph(text: str) -> Markup:
    return _each("<p>{}</p>", [[text]])


def bullets(lines: Sequence[str]) -> Markup:
    return Markup("<ul>{}</ul>").format(_each("<li>{}</li>", [[line] for line in lines]))


def equations(lines: Sequence[str]) -> Markup:
    body = _each("<p>{}</p>", [[line] for line in lines])
    return Markup('<div class="equations">{}</div>').format(body)


def definitions(facts: Mapping[str, str]) -> Markup:
    return Markup("<dl>{}</dl>").format(_each("<dt>{}</dt><dd>{}</dd>", list(facts.items())))


def table(content: Table) -> Markup:
    return Markup(content.to_html())


def figures(captioned: Sequence[tuple[str, Markup]]) -> Markup:
    """Charts side by side, as many as the window holds."""
    body = _each("<figure><figcaption>{}</figcaption>{}</figure>", captioned)
    return Markup('<div class="figures">{}</div>').format(body)


def wide_figure(chart: Markup) -> Markup:
    """A chart that scrolls sideways on a narrow screen, where it could not shrink and be read."""
    return Markup('<figure class="wide">{}</figure>').format(chart)


def beside(*blocks: Markup) -> Markup:
    """Blocks in a row while the window has room, and stacked when it has not."""
    body = _each("<div>{}</div>", [[block] for block in blocks])
    return Markup('<div class="beside">{}</div>').format(body)


def folded(summary: str, content: Markup) -> Markup:
    """Long content, shown when the reader asks for it."""
    return _each("<details><summary>{}</summary>{}</details>", [[summary, content]])


def gallery(captioned: Sequence[tuple[str, Markup]], noun: str) -> list[Markup]:
    """The first few charts, with the rest folded away."""
    shown, rest = captioned[:_MOST_OPEN_CHARTS], captioned[_MOST_OPEN_CHARTS:]
    more = [folded(counted(len(rest), f"more {noun}"), figures(rest))] if rest else []
    return [figures(shown), *more]


def page(title: str, subtitle: str, warnings: Sequence[str], sections: Sequence[Section]) -> str:
    """The whole file, with the warnings before all else."""
    filled = [
        (f"s{number}", section.title, Markup("\n").join(section.blocks))
        for number, section in enumerate((each for each in sections if each.blocks), 1)
    ]
    box = Markup('<aside class="warnings"><h2>Warnings</h2>{}</aside>').format(bullets(warnings))
    return _PAGE.format(
        title=visible(title),
        subtitle=visible(subtitle),
        style=Markup(files("plhpc.report").joinpath("report.css").read_text(encoding="utf-8")),
        warnings=box if warnings else Markup('<p class="calm">No warnings.</p>'),
        links=_each('<a href="#{}">{}</a>', [section[:2] for section in filled]),
        sections=_each('<section id="{}"><h2>{}</h2>\n{}\n</section>', filled),
    )
