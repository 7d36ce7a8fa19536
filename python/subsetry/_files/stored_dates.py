"""The dates and times of Stata, SAS and SPSS, which are numbers with a format for display."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from subsetry._common.types import Array
from subsetry._core.text import Cells


class Clock(NamedTuple):
    """How a column counts time. Without an `origin`, its values are durations or times of day."""

    #: NumPy's code for the unit, or "week" for Stata's, of which each year has 52.
    unit: str
    origin: str | None
    #: The units in one step.
    step: int = 1

    def days(self, values: Array) -> Array:
        """Durations as numbers of days."""
        per_day = 86_400_000 if self.unit == "ms" else 86_400
        whole, rest = np.divmod(values, per_day)
        days: Array = whole + rest / per_day
        return days

    def spelled(self, values: Array) -> Cells:
        """Dates as ISO text, so that they follow the same rules as those of a text file."""
        distinct, codes = np.unique(values, return_inverse=True)
        # Far beyond any date, the conversion would overflow. Such a value is left as a number.
        sane = np.abs(distinct) < _FARTHEST[self.unit]
        texts = np.where(np.isnan(distinct), "", distinct.astype(str)).astype(object)
        moments = np.datetime_as_string(self._moments(distinct[sane]), "ms").tolist()
        texts[sane] = [_NO_TIME.sub("", moment).replace("T", " ") for moment in moments]
        return Cells.of(texts[codes].tolist())

    def _moments(self, values: Array) -> NDArray[Any]:
        origin: NDArray[Any] = np.array(self.origin, "datetime64")
        steps = np.floor(values).astype(np.int64)
        if self.unit == "week":
            years, weeks = np.divmod(steps, 52)
            origin, offsets = origin + years.astype("m8[Y]"), (7 * weeks).astype("m8[D]")
        elif self.unit == "s":
            offsets = np.round(1000 * values).astype(np.int64).astype("m8[ms]")
        else:
            offsets = (self.step * steps).astype(f"m8[{self.unit}]")
        moments: NDArray[Any] = origin + offsets
        return moments


_NO_TIME = re.compile(r"(T00:00:00)?\.000$")
_FARTHEST = {"ms": 1e15, "s": 1e12, "D": 1e7, "week": 1e6, "M": 1e6}

_SAS_DAYS = (
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|JULIAN|WEEKDAT[EX]"
    r"|WORDDAT[EX]|WEEK[UVW]|[BE]8601DA|IS8601DA|NLDATE[A-Z]*|EURDF(DD|DE|MY|WDX|WKX)"
    r"|YEAR|MONTH|MONNAME|QTRR?|DAY|DOWNAME|WEEKDAY"
)
_SAS_SECONDS = (
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|[BE]8601(D[NTXZ]|LX)|IS8601D[NTZ]"
    r"|NLDATM[A-Z]*|EURDFDT"
)
_SAS_TIMES = r"TIME|TIMEAMPM|TOD|HHMM|MMSS|HOUR|([BE]|IS)8601(T[MXZ]|LZ)"
_WIDTH = r"\d*\.?\d*"
# The first pattern that matches a format decides. Stata's years are plain numbers already.
_CLOCKS = {
    "Stata": {
        r"%-?t[cC][HhMS:.samAP_]+": Clock("ms", None),
        r"%-?t[cC].*": Clock("ms", "1960"),
        r"%-?t?d.*": Clock("D", "1960"),
        r"%-?tw.*": Clock("week", "1960"),
        r"%-?tm.*": Clock("M", "1960"),
        r"%-?tq.*": Clock("M", "1960", step=3),
        r"%-?th.*": Clock("M", "1960", step=6),
    },
    "SAS": {
        rf"(?i)({_SAS_DAYS}){_WIDTH}": Clock("D", "1960"),
        rf"(?i)({_SAS_SECONDS}){_WIDTH}": Clock("s", "1960"),
        rf"(?i)({_SAS_TIMES}){_WIDTH}": Clock("s", None),
    },
    "SPSS": {
        rf"([AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS){_WIDTH}": Clock("s", "1582-10-14"),
        rf"[DM]?TIME{_WIDTH}": Clock("s", None),
    },
}


def clock_of(program: str, display: str | None) -> Clock | None:
    """What a column with the format `display` counts, if that is time."""
    clocks = _CLOCKS[program].items()
    return next((clock for form, clock in clocks if re.fullmatch(form, display or "")), None)
