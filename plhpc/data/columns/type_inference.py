"""Deciding what a column holds from all of its cells, and refusing to guess."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from plhpc.data.columns.cells import (
    Texts,
    as_written,
    holds_numbers,
    is_dates,
    matches,
    read_texts,
    trim,
    typed_numbers,
)
from plhpc.data.columns.column import DataColumn
from plhpc.data.columns.parsing import (
    DATE_FORMATS,
    classify,
    is_compact,
    parse_dates,
    plain_numbers,
)
from plhpc.data.columns.usage import ColumnUsage
from plhpc.data.limits import MOST_LABELS, MOST_UNDECLARED_LEVELS
from plhpc.data.notes import Note
from plhpc.data.options import DataOptions
from plhpc.data.text import excerpt, fold, label, listing
from plhpc.design import Integers
from plhpc.errors import InputError

_NUMBERS = ("whole", ".?", ",?", ".", ",", "grouped.", "grouped,")
_DECLARE_MARK = 'Say which is the decimal mark, with decimal = "." or decimal = ",".'


@dataclass
class TypeInference:
    """The evidence about one column, gathered a piece at a time."""

    source: str
    name: str
    usage: ColumnUsage
    options: DataOptions
    examples: dict[str, tuple[int, str]] = field(default_factory=dict)
    """By form of notation, the first row that has it and its text."""
    words: Counter[str] = field(default_factory=Counter)
    categories: set[tuple[bool, tuple[str, ...]]] = field(default_factory=set)
    """What the source declares, in each piece: whether it is ordered, and the labels."""
    date_formats: tuple[str, ...] = DATE_FORMATS
    notes: list[Note] = field(default_factory=list)
    compact_dates: int = 0
    """How many more cells fit a `date_format` such as "%Y%m%d" than do not."""

    @property
    def marks(self) -> set[str]:
        """The decimal marks that some cell shows beyond doubt."""
        return {m for m in ".," if m in self.examples or f"grouped{m}" in self.examples}

    def add(self, cells: pa.Array, rows: Integers) -> None:
        if holds_numbers(cells):
            form = "typed date" if is_dates(cells) else "typed"
            if form not in self.examples and not (blank := np.isnan(typed_numbers(cells))).all():
                at = int(blank.argmin())
                self.examples[form] = (rows[at], str(cells[at]))
            if form == "typed" and self._may_hold_dates and is_compact(self.options.date_format):
                self._count_dates(read_texts(as_written(cells), self.usage))
            return
        texts = read_texts(cells, self.usage)
        if pa.types.is_dictionary(cells.type) and not self.usage.numeric:
            self.categories.add((cells.type.ordered, tuple(trim(cells.dictionary).to_pylist())))
        if len(self.words) <= MOST_LABELS:
            few = slice(MOST_LABELS + 1)
            counts = zip(texts.words[few].to_pylist(), texts.counts[few].tolist(), strict=True)
            self.words.update(dict(counts))
        if self.marks == {"."} and plain_numbers(texts.words) is not None:
            return  # nothing more to learn, and most large files end here
        forms = classify(texts.words)
        if self._may_hold_dates and is_compact(self.options.date_format):
            self._count_dates(texts)
        elif self._may_hold_dates:
            dated = ~np.isnan(parse_dates(texts.words, self.date_format))
            forms = {form: among & ~dated for form, among in forms.items()}
            forms["date"] = forms.get("date", dated) | dated
        for form, among in forms.items():
            if among.any() and form not in self.examples:
                at, word = texts.first(among)
                self.examples[form] = (rows[at], word)
        if "date" in forms and not self.options.date_format:
            self._narrow_dates(texts.words.filter(forms["date"]))

    def conclude(self, marks: Collection[str], semicolons: bool) -> DataColumn:
        """`marks` are those that the table's columns show. Semicolons hint at decimal commas."""
        if self.compact_dates > 0:
            return self._date_column(self.date_format, f" ({self.date_format})")
        number = self._first(*_NUMBERS, "typed")
        date = self._first("date", "typed date")
        word = self._first("word", "amount")
        typed = self._first("typed", "typed date")
        labelled = self.usage.categorical and not self.usage.numeric and (word or date)
        if (self.categories or labelled) and not typed:
            if word and number and not self.categories and not self.usage.declared:
                mixed = f"has {excerpt(word[1])} among numbers, and it is read as a category too."
                self.notes.append(Note(f'Row {word[0]} of "{self.name}" {mixed}', "warning"))
            return self._text()
        if self.usage.numeric and "word" in self.examples and not (number or date):
            raise self._error(
                self.examples["word"],
                "which is not a number, and nor is any other cell of it. The job needs numbers "
                "there: choose another column, or recode this one.",
            )
        if word and (number or date or "word" not in self.examples):
            advice = f"Correct it, or declare it with missing = [{excerpt(word[1])}]."
            if not self.usage.numeric:
                advice += (
                    f" If these are categories, write C({self.name}) in the formula, or list an "
                    "outcome's levels."
                )
            raise self._error(word, f"which is not a {'date' if date else 'number'}. {advice}")
        if word:
            column = self._text()
            if len(column.labels) > MOST_UNDECLARED_LEVELS:
                raise self._error(
                    word,
                    f"one of {len(column.labels):,} different texts. If so many categories are "
                    f"meant, give levels, or write C({self.name}).",
                )
            return column
        if date and number:
            raise self._error(number, f"but row {date[0]} has the date {excerpt(date[1])}.")
        if date:
            return self._dates()
        return DataColumn(self.name, notation=self.options.decimal or self._mark(marks, semicolons))

    def code_warnings(self, typed: bool) -> list[Note]:
        """Warn if a covariate that is read as numbers was written as codes, such as "01"."""
        if self.usage.numeric or self.usage.categorical or self.categories:
            return []
        if self.examples.keys() != {"whole"} or not 2 < len(self.words) <= MOST_UNDECLARED_LEVELS:
            return []
        codes = [word for word in sorted(self.words) if typed or re.match(r"0\d", word)]
        if not codes:
            return []
        found = f'"{self.name}" holds text such as {excerpt(codes[0])}, and is read as numbers.'
        return [Note(f"{found} If these are categories, write C({self.name}).", "warning")]

    @property
    def date_format(self) -> str:
        return self.options.date_format or ""

    @property
    def _may_hold_dates(self) -> bool:
        return bool(self.date_format) and not self.usage.categorical

    def _count_dates(self, texts: Texts) -> None:
        """A number may fit the pattern by chance, so most cells must, and with most digits."""
        dated = ~np.isnan(parse_dates(texts.words, self.date_format))
        dated &= matches(texts.words, r"\d{5,}(\.0*)?")
        self.compact_dates += int(texts.counts[dated].sum() - texts.counts[~dated].sum())

    def _first(self, *forms: str) -> tuple[int, str] | None:
        return min((self.examples[f] for f in forms if f in self.examples), default=None)

    def _error(self, example: tuple[int, str], fault: str) -> InputError:
        row, word = example
        return InputError(f'{self.source}, row {row}: "{self.name}" is {excerpt(word)}, {fault}')

    def _mark(self, marks: Collection[str], semicolons: bool) -> str:
        point, comma = self._first(".", ".?", "grouped."), self._first(",", ",?", "grouped,")
        for mark in self.marks:
            if self.marks == {mark} and f"grouped{mark}" in self.examples:
                return mark
        if point and comma:
            earlier, later = sorted([point, comma])
            raise self._error(
                later, f"but row {earlier[0]} has {excerpt(earlier[1])}. {_DECLARE_MARK}"
            )
        mark = "," if comma else "."
        doubtful = comma or point
        likely = set(marks) or (set() if semicolons else {"."})
        if doubtful and not self.marks and likely != {mark}:
            raise self._error(doubtful, f"which may be a decimal or thousands. {_DECLARE_MARK}")
        return mark

    def _narrow_dates(self, words: pa.Array) -> None:
        """Keep the formats that fit every date so far, or else the one that fits most."""
        if len(self.date_formats) > 2:
            sample = words[:20]
            possible = [f for f in self.date_formats if not np.isnan(parse_dates(sample, f)).all()]
            self.date_formats = tuple(possible)
        misses = {f: int(np.isnan(parse_dates(words, f)).sum()) for f in self.date_formats}
        self.date_formats = tuple(f for f, n in misses.items() if n == min(misses.values()))

    def _dates(self) -> DataColumn:
        formats = (self.options.date_format,) if self.options.date_format else self.date_formats
        if example := self.examples.get("date"):
            if not formats:
                raise self._error(
                    example, 'a date in no form known. Give one, as in date_format = "%d/%m/%y".'
                )
            if {pattern[:2] for pattern in formats if "%m" in pattern} == {"%d", "%m"}:
                raise self._error(
                    example,
                    "and no date shows whether the day or the month comes first. Give "
                    f'date_format = "{formats[0]}" or "{formats[-1]}".',
                )
        return self._date_column(formats[0], f" ({formats[0]})" if example else "")

    def _date_column(self, pattern: str, written: str) -> DataColumn:
        self.notes.append(
            Note(f'"{self.name}" holds dates{written}, read as days since 1970-01-01.')
        )
        return DataColumn(self.name, "date", pattern)

    def _text(self) -> DataColumn:
        if len(self.words) > MOST_LABELS:
            raise InputError(
                f'{self.source}: "{self.name}" has over {MOST_LABELS:,} different values, which '
                "is the limit for categories."
            )
        ordered, declared = next(iter(self.categories)) if len(self.categories) == 1 else (0, ())
        named = [label(level) for level in self.usage.declared]
        # Labels such as the genotypes AA and Aa stay apart if the job or an order names both.
        told_apart = Counter(map(fold, {*named, *(declared if ordered else ())}))
        spellings: dict[str, list[str]] = {}
        for word in sorted(self.words, key=lambda word: (-self.words[word], word)):
            spellings.setdefault(word if told_apart[fold(word)] > 1 else fold(word), []).append(
                word
            )
        for commonest, *others in spellings.values():
            if others:
                self.notes.append(
                    Note(
                        f'In "{self.name}", {" and ".join(map(excerpt, others[:3]))} and '
                        f"{excerpt(commonest)} are read as one label. To keep them apart, list "
                        "each in levels.",
                        "warning",
                    )
                )
        if unused := [word for word in declared if ordered and word not in self.words]:
            self.notes.append(
                Note(f'Levels of "{self.name}" left out as unused: {listing(unused)}.')
            )
        rank = {word: k for k, word in enumerate(declared)}
        labels = [words[0] for words in spellings.values()]
        labels.sort(key=lambda word: (rank.get(word, len(rank)), fold(word), word))
        return DataColumn(self.name, "text", labels=tuple(labels), ordered=bool(ordered))
