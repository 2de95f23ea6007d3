"""How to read the data: the top-level keys of a job."""

import codecs
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from plhpc.validation import Settings

Name = Annotated[str, Field(min_length=1)]
Codes = tuple[str | float, ...]
ID_SEPARATOR = "/"


def _codes(value: Any) -> Any:
    if isinstance(value, dict):
        return {column: _listed(codes) for column, codes in value.items()}
    return _listed(value)


def _listed(value: Any) -> Any:
    codes = value if isinstance(value, list | tuple) else [value]
    for code in codes:
        if isinstance(code, bool) or not isinstance(code, str | int | float):
            raise ValueError(f'should list codes, as in [999, "unknown"], not {code!r}.')
    return codes


def _names(value: Any) -> Any:
    names = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(name, str) and name for name in names):
        raise ValueError(
            f"should be a column's name in quotes, or a list of them, not {value!r:.80}."
        )
    if len(set(names)) < len(names):
        raise ValueError("lists a column twice.")
    return tuple(names)


def _subject(value: Any) -> Any:
    if not (names := _names(value)):
        raise ValueError("should name at least one column.")
    return names if len(names) > 1 else names[0]


class Stacked(Settings):
    """A table with one row for each subject, visit and outcome."""

    name: Name
    """The column that says what a row measures."""
    value: Name
    """The column of the measurements."""


class Wide(Settings):
    """A table with one row a subject and one column a visit."""

    visit: Name
    """The name to give the new column that tells visits apart."""
    at: Annotated[tuple[float, ...] | tuple[str, ...], Field(min_length=1)]
    """Its value at each visit."""
    columns: Annotated[dict[str, tuple[str, ...]], Field(min_length=1)]
    """For each repeated measure, its column at each visit, or "" where it was not taken."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.at)) < len(self.at):
            raise ValueError("at lists a visit twice.")
        if self.visit in self.columns:
            raise ValueError(f'"{self.visit}" names both the visit and a repeated measure.')
        for measure, columns in self.columns.items():
            if len(columns) != len(self.at) or not any(columns):
                raise ValueError(
                    f'"{measure}" needs a column for each of the {len(self.at)} visits. Write "" '
                    "for a visit at which it was not measured."
                )
            if len(set(filter(None, columns))) < sum(map(bool, columns)):
                raise ValueError(f'"{measure}" lists a column twice.')
        return self


class DataOptions(Settings):
    """What the columns mean, and whatever cannot be detected from the file."""

    subject: Annotated[str | tuple[str, ...], BeforeValidator(_subject)]
    time: Name | None = None
    missing: Annotated[Codes | dict[str, Codes], BeforeValidator(_codes)] = ()
    """Codes for a missing value: one list for every column but the subject, or lists by column."""
    where: Name | None = None
    subject_data: Any = None
    """A path or a frame with one row a subject."""
    subject_columns: Annotated[tuple[str, ...], BeforeValidator(_names)] | None = None
    """The columns that are given once for a subject, and hold for all its rows."""
    wide: Wide | None = None
    stacked: Stacked | None = None
    derive: dict[Name, Name] | None = None
    sheet: Name | None = None
    """The sheet of a workbook, or the data set of an R or SAS transport file."""
    encoding: Name | None = None
    decimal: Literal[".", ","] | None = None
    date_format: Name | None = None

    @property
    def subject_keys(self) -> tuple[str, ...]:
        """The columns that together identify a subject."""
        return (self.subject,) if isinstance(self.subject, str) else self.subject

    @property
    def subject_name(self) -> str:
        """What the ids are called in tables, such as "id" or "site/id"."""
        return ID_SEPARATOR.join(self.subject_keys)

    @property
    def shaping(self) -> dict[str, Any]:
        """The keys that choose rows and make columns, as JSON values and with no paths."""
        keys = {"where", "subject_columns", "stacked", "derive"}
        return self.model_dump(mode="json", include=keys, exclude_none=True)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.stacked and self.time is None:
            raise ValueError(
                "stacked needs the column that tells a subject's visits apart, as in "
                'time = "AVISITN".'
            )
        stored = {
            "subject": self.subject_keys,
            "subject_columns": self.subject_columns or (),
            "stacked": (self.stacked.name, self.stacked.value) if self.stacked else (),
        }
        for key, names in stored.items():
            if derived := [name for name in names if name in (self.derive or {})]:
                raise ValueError(f'{key} takes columns of the data, but "{derived[0]}" is derived.')
        return self

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        if encoding is None:
            return None
        try:
            "a".encode(encoding)
        except (LookupError, ValueError):
            raise ValueError(f'"{encoding}" is not an encoding, such as "cp1250".') from None
        return codecs.lookup(encoding).name

    @field_validator("date_format")
    @classmethod
    def _has_a_year(cls, pattern: str | None) -> str | None:
        if pattern is not None and "%y" not in pattern.lower():
            raise ValueError(f'should be a pattern with a year, like "%d/%m/%Y", not "{pattern}".')
        return pattern
