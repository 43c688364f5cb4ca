"""Durations, as objects or as text, in seconds."""

from __future__ import annotations

import math
import re
from datetime import time, timedelta

import numpy as np

_DAY = 86_400
# Each unit's spellings, and its seconds. Months and years have no fixed length.
_UNITS = {
    "w|weeks?": 7 * _DAY,
    "d|days?": _DAY,
    "h|hrs?|hours?": 3600,
    "m|mins?|minutes?": 60,
    "s|secs?|seconds?": 1,
    "ms|msecs?|milliseconds?": 1e-3,
    "[uµμ]s|usecs?|microseconds?": 1e-6,
    "ns|nsecs?|nanoseconds?": 1e-9,
}
# A comma before exactly three digits might separate thousands, so it is no decimal mark here.
_AMOUNT = r"\d+(?:\.\d+|,(?!\d{3}(?!\d))\d+)?(?:e[-+]?\d+)?"
_TERM = re.compile(rf"({_AMOUNT})\s*({'|'.join(_UNITS)})(?![^\W\d])[\s,]*")
_ISO = re.compile(r"P(?:{0}W)?(?:{0}D)?(?:T(?:{0}H)?(?:{0}M)?(?:{0}S)?)?".format(f"({_AMOUNT})"))
# Days come first as Python and pandas ("1 day, "), Slurm ("1-") and .NET ("1.") write them.
_CLOCK = re.compile(r"(?:(\d+)( days?,? \+?|[-.]))?(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
# 4:49 may be hours or minutes, but only seconds have a fraction.
_STOPWATCH = re.compile(r"(\d+):([0-5]\d[.,]\d+)")
# No duration takes more characters than this, so longer text need not be searched.
_LONGEST = 100


def seconds(value: object) -> float | None:
    """Return a duration's seconds, or None for anything else."""
    if isinstance(value, np.timedelta64):
        fixed = np.isnat(value) or np.datetime_data(value.dtype)[0] not in ("Y", "M", "generic")
        return float(value / np.timedelta64(1, "s")) if fixed else None
    if isinstance(value, timedelta):
        # total_seconds() would drop pandas' nanoseconds.
        return value / timedelta(seconds=1)
    if isinstance(value, time):  # A spreadsheet holds 0:04:49 as a time of day.
        return 3600 * value.hour + 60 * value.minute + value.second + value.microsecond / 1e6
    if isinstance(value, str) and len(value) <= _LONGEST:
        return _of_text(value.strip())
    return None


def doubt(text: str) -> str | None:
    """Say why text that looks like a duration is not read as one."""
    if re.fullmatch(r"\d+:[0-5]\d", text):
        return "may be hours and minutes, or minutes and seconds. Write it as h:mm:ss"
    if re.fullmatch(rf"{_AMOUNT}\s*m", text):
        return "may be minutes or metres. Write 'min', or give a plain number"
    return None


def _of_text(text: str) -> float | None:
    sign, rest = (-1, text[1:]) if text.startswith("-") else (1, text)
    if clock := _CLOCK.fullmatch(rest):
        days = _DAY * int(clock[1] or 0)
        within = 3600 * int(clock[3]) + 60 * int(clock[4]) + _number(clock[5])
        # In Python's "-1 day, 23:59:59" the sign is the days' alone.
        return sign * days + within if "day" in rest else sign * (days + within)
    if watch := _STOPWATCH.fullmatch(rest):
        return sign * (60 * int(watch[1]) + _number(watch[2]))
    if (iso := _ISO.fullmatch(rest)) and any(iso.groups()):
        amounts = (_number(amount or "0") for amount in iso.groups())
        return sign * math.fsum(a * unit for a, unit in zip(amounts, _UNITS.values(), strict=False))
    if not rest[:1].isdigit() or _TERM.sub("", rest) or doubt(rest):
        return None
    return sign * math.fsum(_number(amount) * _unit(unit) for amount, unit in _TERM.findall(rest))


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _unit(spelled: str) -> float:
    return next(size for spellings, size in _UNITS.items() if re.fullmatch(spellings, spelled))
