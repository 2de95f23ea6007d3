"""How to read the data: the top-level keys of a job."""

import codecs
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from plhpc.validation import Settings

Name = Annotated[str, Field(min_length=1)]
Codes = tuple[str | float, ...]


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

    subject: Name
    time: Name | None = None
    missing: Annotated[Codes | dict[str, Codes], BeforeValidator(_codes)] = ()
    """Codes for a missing value: one list for every column but the subject, or lists by column."""
    wide: Wide | None = None
    sheet: Name | None = None
    """The sheet of a workbook, or the data frame of an R file."""
    encoding: Name | None = None
    decimal: Literal[".", ","] | None = None
    date_format: Name | None = None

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
