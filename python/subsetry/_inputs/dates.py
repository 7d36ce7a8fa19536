"""Dates as days since 1970-01-01, and durations and times of day as days.

The whole days and the rest are converted apart, so that the unit in which a library counts changes
no bit.
"""

import datetime
from typing import Any

import numpy as np

from subsetry._common.types import Array

# These have no fixed length in days, or so many ticks in one that the count overflows.
_RECAST = {"Y": "s", "M": "s", "W": "D", "generic": "D", "ps": "ns", "fs": "ns", "as": "ns"}
_DAY = datetime.timedelta(days=1)
_EPOCH = datetime.datetime(1970, 1, 1)


def days(times: Any) -> Array:
    """Convert an array of datetime64 or timedelta64. NaT and masked entries become NaN."""
    masked, times = np.ma.getmaskarray(times), np.asarray(times)
    unit = np.datetime_data(times.dtype)[0]
    unit = _RECAST.get(unit, unit)
    times = times.astype(f"{times.dtype.kind}8[{unit}]")
    per_day = np.timedelta64(1, "D") // np.timedelta64(1, unit)  # type: ignore[call-overload]
    whole, rest = np.divmod(times.view(np.int64), per_day)
    return np.where(masked | np.isnat(times), np.nan, whole + rest / per_day)


def is_time(kind: type) -> bool:
    """Whether objects of this type are dates, durations, times of day or pandas' periods."""
    builtin = datetime.date | datetime.timedelta | datetime.time
    return issubclass(kind, builtin | np.datetime64 | np.timedelta64) or kind.__name__ == "Period"


def is_date(kind: type) -> bool:
    """Whether objects of this type are points in time, and so count from the epoch."""
    is_gap = kind.__name__ == "NaTType"
    return not is_gap and (
        issubclass(kind, datetime.date | np.datetime64) or kind.__name__ == "Period"
    )


def days_of(cell: Any) -> float:
    """Convert one such object. A period stands for its start, and a time zone is applied."""
    cell = getattr(cell, "start_time", cell)
    # pandas counts nanoseconds, which the built-in types would drop.
    cell = cell.to_numpy() if hasattr(cell, "to_numpy") else cell
    if isinstance(cell, np.generic):
        return float(days(np.array([cell]))[0])
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(_EPOCH, cell.replace(tzinfo=None))
    if isinstance(cell, datetime.datetime):
        cell = cell.replace(tzinfo=None) - _EPOCH - (cell.utcoffset() or 0 * _DAY)
    elif isinstance(cell, datetime.date):
        cell = cell - _EPOCH.date()
    whole, rest = divmod(cell, _DAY)
    return float(whole + rest / _DAY)
