"""Reads a column of dates and times, and never guesses between day first and month first."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pandas as pd

from sigbandit_envs.tables.numbers import CellError

MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d*)?))? ?(?P<half>[ap])?(?:\.?m\.?)? ?"
    r"(?:z|utc|gmt)? ?(?:(?P<zone>[-+])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?"
)
TIME = re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<date>.*?)(?:(?:,? |t|^){CLOCK})?")
DATE_PART = re.compile(r"(\d+)(?:st|nd|rd|th)?|([a-z]+)")
LOOKS_LIKE_TIME = re.compile(
    r"\d[-/:]\d|\d\.\d\d?\.\d\d(\d\d)?\b|\d年|\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.I
)
ISO = re.compile(r"\d{4}-\d\d-\d\d")
SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "us")
DAY = np.timedelta64(1, "D")


def looks_like_time(text: str) -> bool:
    """Whether a cell is more like a date or a time of day than a number."""
    return bool(LOOKS_LIKE_TIME.search(text))


def parse_times(texts: Sequence[str], dayfirst: bool | None, daily: bool) -> np.ndarray:
    """datetime64; in UTC where the texts have offsets."""
    if all(map(ISO.match, texts)):
        try:
            return pd.to_datetime(texts, format="ISO8601", utc=True).tz_localize(None).to_numpy()
        except ValueError:
            pass
    if dayfirst is not None:
        return _parsed(texts, dayfirst)
    readings, errors = [], []
    for order in (False, True):
        try:
            readings.append(_parsed(texts, order))
        except CellError as error:
            errors.append(error)
    if not readings:
        raise max(errors, key=lambda error: error.row)
    if len(readings) == 1 or (differ := readings[0] != readings[1]).sum() == 0:
        return readings[0]
    row = int(differ.argmax())
    if re.match(r"\d\d?\.\d\d?\.", texts[row]):  # dotted dates are day first wherever they are used
        return readings[1]
    consecutive = [times for times in readings if np.median(np.r_[np.diff(np.unique(times)), DAY * 2]) < DAY * 2]
    if daily and len(consecutive) == 1:
        return consecutive[0]
    raise CellError(row, "is ambiguous: the day or the month may be first; pass dayfirst=True or dayfirst=False")


def parse_clocks(texts: Sequence[str]) -> np.ndarray:
    """Times of day, as timedelta64."""
    matches = [re.fullmatch(CLOCK, text.lower()) for text in texts]
    return np.array([_clock(match, row) for row, match in enumerate(matches)], dtype="timedelta64[us]")


def from_numbers(values: np.ndarray, calendar: bool) -> np.ndarray:
    """Dates if the numbers are like 20240131, or if `calendar` makes them a spreadsheet's day numbers."""
    if ((values > 19e6) & (values < 22e6) & (values % 1 == 0)).all():
        days = pd.to_datetime(values.astype(int).astype(str), format="%Y%m%d", errors="coerce")
        if not days.isna().any():
            return days.to_numpy()
    if not calendar:
        return values
    if (wrong := (values < 10_000) | (values > 100_000)).any():
        raise CellError(int(wrong.argmax()), "is not a date")
    return SPREADSHEET_EPOCH + np.round(values * 86_400).astype("timedelta64[s]")


def _parsed(texts: Sequence[str], dayfirst: bool) -> np.ndarray:
    days: dict[str, np.datetime64] = {"": np.datetime64(0, "D")}  # a bare time of day orders rows too
    times = np.empty(len(texts), dtype="datetime64[us]")
    for row, text in enumerate(texts):
        match = TIME.fullmatch(unicodedata.normalize("NFKC", text).lower())
        try:
            if not match or not text:
                raise ValueError
            if match["date"] not in days:
                days[match["date"]] = np.datetime64(_day(match["date"], dayfirst), "D")
        except (ValueError, OverflowError):
            raise CellError(
                row, "is not a date in the form of the rest of its column; write it as 2024-01-31"
            ) from None
        times[row] = days[match["date"]] + np.timedelta64(_clock(match, row) if match["hour"] else 0, "us")
    return times


def _day(text: str, dayfirst: bool) -> datetime:
    parts = DATE_PART.findall(text)
    digits = [number for number, _ in parts if number]
    named = [_month(word) for _, word in parts if word]
    if len(digits) + len(named) == 2 and any(len(number) == 4 for number in digits):  # a month
        year, month = sorted([*map(int, digits), *named], reverse=True)
        return datetime(year, month, 1)
    if len(named) == 1 and len(digits) == 2:
        day, written_year = reversed(digits) if len(digits[0]) == 4 else digits
        month = named[0]
    elif len(digits) == 3 and not named:
        if len(digits[0]) == 4:
            digits = [digits[1], digits[2], digits[0]]
        elif dayfirst:
            digits = [digits[1], digits[0], digits[2]]
        month, day, written_year = int(digits[0]), digits[1], digits[2]
    else:
        raise ValueError
    year = datetime.strptime(written_year, "%y" if len(written_year) == 2 else "%Y").year
    return datetime(year, month, int(day))


def _month(word: str) -> int:
    return [len(word) >= 3 and name.startswith(word) for name in MONTHS].index(True) + 1


def _clock(match: re.Match[str] | None, row: int) -> int:
    """Microseconds after midnight, less the offset from UTC."""
    if match is None or int(match["hour"]) > 24 or int(match["minute"]) > 59:
        raise CellError(row, "has no valid time of day")
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    minutes = 60 * hour + int(match["minute"])
    if match["zone"]:
        minutes -= int(match["zone"] + "1") * (60 * int(match["zone_hours"]) + int(match["zone_minutes"] or 0))
    return round(1e6 * (60 * minutes + float((match["second"] or "0").replace(",", "."))))
