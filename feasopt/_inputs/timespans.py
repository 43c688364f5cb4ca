"""A length of time that a user gives as an option."""

from __future__ import annotations

import datetime
import math
import numbers
import re
from typing import Any

import numpy as np

from feasopt_solvers.errors import InputError

_UNITS = {"ms": 0.001, "s": 1, "sec": 1, "second": 1, "m": 60, "min": 60, "minute": 60}
_UNITS |= {"h": 3600, "hr": 3600, "hour": 3600, "d": 86400, "day": 86400}
_PART = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(ms|[a-z]+?)s?(?![a-z])\s*")


def seconds_in(name: str, duration: Any) -> float:
    """Read a number of seconds, a timedelta, or text such as ``"10m"`` or ``"1h 30m"``."""
    seconds = math.nan
    if isinstance(duration, datetime.timedelta):
        seconds = duration.total_seconds()
    elif isinstance(duration, np.timedelta64):
        seconds = float(duration / np.timedelta64(1, "s"))
    elif isinstance(duration, numbers.Real) and not isinstance(duration, bool):
        seconds = float(duration)
    elif isinstance(duration, str):
        text = duration.lower() if re.search("[a-zA-Z]", duration) else f"{duration}s"
        if (parts := _PART.findall(text)) and not _PART.sub("", text):
            seconds = sum(float(number) * _UNITS.get(unit, math.nan) for number, unit in parts)
    if not seconds > 0:
        raise InputError(
            f'{name} must be a positive number of seconds, a timedelta, or text such as "90s", '
            f'"10m" or "1h 30m"; got {duration!r:.80}.'
        )
    return seconds
