"""The dates of SAS, Stata and SPSS, which are plain numbers but for their display format.

Each function takes (rows,) stored numbers and that format, and gives (rows,) days since
1970-01-01, or None if the format is not that of a date.
"""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from plhpc.design import Floats

SECONDS_A_DAY = 86_400
_FROM_1960 = 3_653
_FROM_1582 = 141_428
_SAS_MOMENT = re.compile(
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|NLDATM\w*|[A-Z]{3}DFDT"
    r"|(E|B|IS)8601(D[TNZX]|LX)"
)
_SAS_DAY = re.compile(
    r"DATE|DAY|DOWNAME|JUL(DAY|IAN)|MON(NAME|TH|YY)|QTRR?|YEAR|YYMON|(YY)?WEEK[UVW]|NLDATE\w*"
    r"|WEEKDA(Y|TE|TX)|WORDDAT[EX]|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(E|B|IS)8601DA"
    r"|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|MINGUO|NENGO|H(EB)?DATE|PDJUL[GI]"
)
_SPSS_DATE = re.compile(r"[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR")
_STATA_MONTHS = {"m": 1, "q": 3, "h": 6}


def sas_days(values: Floats, display: str) -> Floats | None:
    if _SAS_MOMENT.fullmatch(_name(display)):
        return (values - _FROM_1960 * SECONDS_A_DAY) / SECONDS_A_DAY
    return values - _FROM_1960 if _SAS_DAY.fullmatch(_name(display)) else None


def spss_days(values: Floats, display: str) -> Floats | None:
    if not _SPSS_DATE.fullmatch(_name(display)):
        return None
    return (values - _FROM_1582 * SECONDS_A_DAY) / SECONDS_A_DAY


def stata_days(values: Floats, display: str) -> Floats | None:
    """A week, month, quarter or half-year is its first day. A year is stored as itself."""
    if not (found := re.match(r"%-?(?:t([cCdwmqh])|d)", display)):
        return None
    match unit := found[1] or "d":
        case "d":
            return values - _FROM_1960
        case "c" | "C":
            return (values / 1000 - _FROM_1960 * SECONDS_A_DAY) / SECONDS_A_DAY
        case "w":
            return first_days(12 * (values // 52 - 10)) + 7 * (values % 52)
    return first_days(values * _STATA_MONTHS[unit] - 120)


def first_days(months: Floats) -> Floats:
    """(rows,) the first day of months that count from January 1970."""
    known = np.isfinite(months)
    days = np.where(known, months, 0).round().astype("datetime64[M]").astype("datetime64[D]")
    return np.where(known, days.astype(np.float64), np.nan)


def timestamps(days: Floats) -> NDArray[Any]:
    """(rows,) to the millisecond, so that every format's rounding gives the same moment."""
    finite = np.where(np.isfinite(days), days, np.nan)
    return (finite * (1000 * SECONDS_A_DAY)).round().astype("datetime64[ms]")


def _name(display: str) -> str:
    """A format without its width, as in MONYY for MONYY7."""
    return display.upper().rstrip("0123456789.")
