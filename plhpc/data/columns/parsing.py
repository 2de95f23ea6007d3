"""The ways that numbers and dates are written as text."""

import re
from datetime import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from plhpc.data.columns.cells import matches
from plhpc.design import Booleans, Floats
from plhpc.errors import InputError

_SIGN = "[-+−]?"
_POWER = r"(?:e[-+]?\d+)?"
_GAP = "[ '’\u00a0\u2009\u202f]"
_LEAD = r"[1-9]\d{0,2}"
_DIGITS = rf"(?:\d+|{_LEAD}(?:{_GAP}\d{{3}})+)"
_WHOLE = rf"{_SIGN}(?:{_DIGITS}{_POWER}|inf|infinity)|true|false"
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DAY = (
    rf"\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{{2,4}}"
    rf"|\d\d?[- ]?{_MONTH}[- ]?\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}}"
)


def _decimal(mark: str) -> str:
    return rf"{_SIGN}(?:{_DIGITS}[{mark}]\d*|[{mark}]\d+){_POWER}"


def _grouped(mark: str, separator: str, fewest: int) -> str:
    group = rf"(?:[{separator}]\d{{3}})"
    return rf"{_SIGN}{_LEAD}(?:{group}+[{mark}]\d*|{group}{{{fewest},}})"


FORMS = {
    "whole": _WHOLE,
    ".?": rf"{_SIGN}{_LEAD}\.\d{{3}}",  # 1.234, which may mean 1234
    ",?": rf"{_SIGN}{_LEAD},\d{{3}}",
    ".": _decimal("."),
    ",": _decimal(","),
    "grouped.": _grouped(".", ",", 2),
    "grouped,": _grouped(",", ".", 2),
    "date": rf"(?:{_DAY})(?:[ T:]\d\d?:\d\d.*)?",
    "amount": r"[-+−(]?[$€£¥] ?-?[\d.,]+\)?|[-+−]?[\d.,]+ ?[%$€£¥]|\([\d.,]+\)",
    "word": r"(?s).*",
}
"""A cell has the first form that it matches."""

DATE_FORMATS = (
    "ISO8601",
    *(
        day + clock
        for day in (
            *(f"%d{s}%m{s}%Y" for s in "/.-"),
            *(f"%m{s}%d{s}%Y" for s in "/-"),
            *(f"%d{s}{month}{s}%Y" for s in ("", "-", " ") for month in ("%b", "%B")),
            *(f"{month} %d{s} %Y" for s in ("", ",") for month in ("%b", "%B")),
        )
        for clock in ("", " %H:%M", " %H:%M:%S", ":%H:%M:%S")
    ),
)


def classify(words: pa.Array) -> dict[str, Booleans]:
    """Mark, for each form of notation, the words that have it."""
    forms = {}
    left = np.arange(len(words))
    for form, pattern in FORMS.items():
        found = matches(words.take(left), pattern)
        if found.any():
            forms[form] = np.zeros(len(words), dtype=bool)
            forms[form][left[found]] = True
            left = left[~found]
        if not left.size:
            break
    return forms


def plain_numbers(words: pa.Array) -> Floats | None:
    """(words,) if every one is a number as programs write them."""
    try:
        return words.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def parse_numbers(words: pa.Array, mark: str) -> Floats:
    """(words,) read with this decimal mark, and NaN for what is not a number."""
    if mark == "." and (plain := plain_numbers(words)) is not None:
        return plain
    separator = "," if mark == "." else "."
    valid = matches(words, f"{_WHOLE}|{_decimal(mark)}|{_grouped(mark, separator, 1)}")
    words = pc.replace_substring_regex(pc.utf8_lower(words), f"{_GAP}|[{separator}]", "")
    for old, new in ((mark, "."), ("−", "-"), ("true", "1"), ("false", "0")):
        words = pc.replace_substring(words, old, new)
    return pc.if_else(valid, words, "nan").cast(pa.float64()).to_numpy(zero_copy_only=False)


def is_compact(pattern: str | None) -> bool:
    """Whether dates of this pattern are all digits, and so may be stored as numbers."""
    return re.fullmatch(r"(?:%[YymdjHMS]){2,}", pattern or "") is not None


def parse_dates(words: pa.Array, pattern: str) -> Floats:
    """(words,) days since 1970, and NaN for what does not fit the pattern."""
    if is_compact(pattern):  # as a number, such a date has lost any zero at its start
        width = len(datetime(2000, 1, 1).strftime(pattern))
        words = pc.utf8_lpad(pc.replace_substring_regex(words, r"\.0*$", ""), width, "0")
    try:
        moments = pd.to_datetime(words.to_pylist(), format=pattern, errors="coerce", utc=True)
    except Exception as error:  # pandas lets through whatever its compiler of patterns raises
        raise InputError(f'date_format: "{pattern}" cannot be used: {error}') from None
    epoch = pd.Timestamp(0, unit="s", tz="UTC")
    return np.asarray((moments - epoch) / pd.Timedelta(1, unit="D"), dtype=np.float64)
