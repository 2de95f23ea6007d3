"""Tables as Markdown, LaTeX and HTML. Users' text is escaped, so it never becomes markup."""

import re
from collections.abc import Iterable
from html import escape

from plhpc.tables.display import Column, Display, visible

_ROWS_ON_A_PAGE = 45
_TEXT_STYLE = ' class="text" style="text-align:left"'
_MARKDOWN_SPECIAL = re.compile(r"[\\`*_\[\]|$~#!]")
# pdfLaTeX stops at these, and labels such as "β2m" and "≥65" are common.
_GREEK = "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho \
varsigma sigma tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi \
Omega"
_IN_MATH = dict(zip("αβγδεζηθικλμνξπρςστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", _GREEK.split(), strict=True))
_IN_MATH |= {"≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "∞": "infty", "∆": "Delta"}
_LATEX_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: f"$\\{command}$" for character, command in _IN_MATH.items()}
    | {digit: rf"\textsubscript{{{value}}}" for value, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")}
    | {
        "\\": r"\textbackslash{}",
        "−": "$-$",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "|": r"\textbar{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "`": r"\textasciigrave{}",
        # Bare, these would be read as arguments of the line break before them.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
    }
)


def _markdown_text(text: str) -> str:
    return _MARKDOWN_SPECIAL.sub(r"\\\g<0>", escape(visible(text), quote=False))


def markdown(display: Display) -> str:
    def line(cells: Iterable[str]) -> str:
        return f"| {' | '.join(cells)} |"

    lines = [f"**{_markdown_text(display.title)}**", ""] if display.title else []
    lines.append(line(_markdown_text(column.heading) for column in display.columns))
    lines.append(line("--:" if column.numeric else ":--" for column in display.columns))
    for heading, rows in display.groups():
        if heading:
            lines.append(line([f"**{_markdown_text(heading)}**", *[""] * (len(rows[0]) - 1)]))
        lines += [line(map(_markdown_text, row)) for row in rows]
    lines += [f"\n{_markdown_text(note)}" for note in display.notes]
    return "\n".join(lines) + "\n"


def _latex_text(text: str) -> str:
    return visible(text).translate(_LATEX_ESCAPES)


def latex(display: Display) -> str:
    numeric = [column.numeric for column in display.columns]

    def line(cells: Iterable[str]) -> str:
        texts = zip(map(_latex_text, cells), numeric, strict=True)
        return " & ".join(re.sub("^-", "$-$", t) if number else t for t, number in texts) + r" \\"

    head = [r"\toprule", line(column.heading for column in display.columns), r"\midrule"]
    body = []
    for heading, rows in display.groups():
        if heading:
            body.append(
                rf"\multicolumn{{{len(numeric)}}}{{l}}{{\emph{{{_latex_text(heading)}}}}} \\"
            )
        body += map(line, rows)
    body.append(r"\bottomrule")
    alignment = "".join("r" if number else "l" for number in numeric)
    caption = rf"\caption{{{_latex_text(display.title)}}}"
    notes = [rf"\par{{\footnotesize {_latex_text(note)}\par}}" for note in display.notes]
    if len(body) > _ROWS_ON_A_PAGE:
        start = [rf"\begin{{longtable}}{{{alignment}}}", caption + r" \\", *head, r"\endfirsthead"]
        lines = [*start, *head, r"\endhead", *body, r"\end{longtable}", *notes]
    else:
        start = [r"\begin{table}", r"\centering", caption, rf"\begin{{tabular}}{{{alignment}}}"]
        lines = [*start, *head, *body, r"\end{tabular}", *notes, r"\end{table}"]
    return "\n".join(lines) + "\n"


def html_text(text: str) -> str:
    # A notebook's MathJax would typeset whatever lies between two dollar signs in one element.
    return escape(visible(text)).replace("$", "<span>$</span>")


def _style(column: Column) -> str:
    if column.numeric:
        return ' class="minor"' * column.minor
    sentences = max(map(len, column.cells), default=0) > 70
    return ' class="sentences"' * sentences + _TEXT_STYLE


def html(display: Display) -> str:
    styles = [_style(column) for column in display.columns]

    def line(tag: str, cells: Iterable[str]) -> str:
        pairs = zip(styles, map(html_text, cells), strict=True)
        return f"<tr>{''.join(f'<{tag}{style}>{text}</{tag}>' for style, text in pairs)}</tr>"

    lines = ['<div class="table"><table>']
    if display.title:
        lines.append(f"<caption>{html_text(display.title)}</caption>")
    lines.append(f"<thead>{line('th', (column.heading for column in display.columns))}</thead>")
    for heading, rows in display.groups():
        lines.append("<tbody>")
        if heading:
            span = f'colspan="{len(styles)}" scope="rowgroup" style="text-align:left"'
            lines.append(f"<tr><th {span}>{html_text(heading)}</th></tr>")
        lines += [*(line("td", row) for row in rows), "</tbody>"]
    lines.append("</table></div>")
    lines += [f'<p class="note">{html_text(note)}</p>' for note in display.notes]
    return "\n".join(lines) + "\n"
