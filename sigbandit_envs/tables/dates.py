"""The spellings of dates and of times of day. The module `times` resolves ambiguous dates."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from sigbandit_envs.tables.notes import CellError, Notes

MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3,
    "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
}  # fmt: skip
CLOCK = (
    r"(?P<hour>\d+)(?:(?::(?P<minute>\d\d?)(?::(?P<second>\d\d?(?:[.,]\d*)?))?)|(?= ?[ap]\.?m)) ?(?:(?P<half>[ap])\b|"
    rf"(?P<whole_half>[ap])\.?m)?\.? ?(?P<zone>{'|'.join(ZONE_HOURS)})? ?"
    r"(?:(?P<sign>[-+])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?)?"
)
TIME = re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<date>.*?)(?:(?:,? |t|_|^){CLOCK})?")
ZONE = re.compile(
    rf"(\d:\d\d(?::\d\d(?:[.,]\d*)?)?(?: ?[ap]\.?m\.?)?) ?(?:{'|'.join(ZONE_HOURS)})? ?(?:[-+]\d\d?:?(?:\d\d)?)?\s*$",
    re.IGNORECASE,
)
ZONE_IN_BRACKETS = re.compile(rf" ?\((?:{'|'.join(ZONE_HOURS)})\)", re.IGNORECASE)  # ENTSO-E's, at a clock change
HOUR_RANGE = re.compile(r"(\d\d?) ?[-–] ?\d\d?")  # Nord Pool's 00 - 01
DATE_PART = re.compile(r"(\d+)(?:st|nd|rd|th)?|([a-z]+)")
PERIOD = re.compile(r"(?P<year>\d{4})[-/ :]?(?P<kind>[qwm])(?P<number>\d\d?)|q(?P<quarter>\d)[-/ ]?(?P<of>\d{4})")
MONTH_AND_YEAR = re.compile(r"[a-z]{3,9}\.?(?:[-/']| '?)\d\d")  # as spreadsheets show a month: Oct-23
DAYS = re.compile(r"(\d+) days?")
INTERVAL = re.compile(r"(?P<start>.*\d.*?)(?: [-–] | to |(?<=[\dZ])/(?=\d{4}-))(?P<end>.*\d.*)")
TIGHT_INTERVAL = re.compile(r"(?P<start>.*\d:\d\d)[-–](?P<end>\d\d?:\d\d)")
LOOKS_LIKE_TIME = re.compile(
    r"\d[-/:]\d|\d\.\d\d?\.\d\d(\d\d)?\b|\d年|\d{4}[-/ :]?[qwm]\d|^q\d[-/ ]?\d{4}|\d{8}t\d|^\d\d? ?[ap]\.?m\.?$|"
    r"(\b|\d)(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)",
    re.IGNORECASE,
)
ORDERS = {"month first": "mdy", "day first": "dmy", "year first": "ymd", "year, then day": "ydm"}
NOT_A_DATE = "is not a date in the form of the rest of its column; write it as 2024-01-31"
HOUR = np.timedelta64(1, "h")


class Stamps(NamedTuple):
    """A column split into dates and times of day.

    Row i has the date `dates[date_of[i]]`, which is empty for a bare time of day.
    """

    dates: list[str]
    date_of: np.ndarray
    clocks: np.ndarray  # since midnight, less the offset from UTC
    has_zone: np.ndarray
    is_twelve_hour: bool  # every hour is from 1 to 12, and none says AM or PM


def looks_like_time(text: str) -> bool:
    """Whether a cell is more like a date or a time of day than a number."""
    return bool(LOOKS_LIKE_TIME.search(text))


def iso_times(texts: np.ndarray) -> np.ndarray | None:
    """The fast path, for ISO times that all have a UTC offset or all have none."""
    for unit, zone in (("us", None), ("us", "UTC"), ("ns", None), ("ns", "UTC")):
        with suppress(pa.ArrowInvalid, UnicodeError):
            pa.array(texts[:8], pa.string()).cast(pa.timestamp(unit, zone))  # a failure is slow on a long column
            return pa.array(texts, pa.string()).cast(pa.timestamp(unit, zone)).to_numpy(zero_copy_only=False)
    return None


def without_zones(texts: np.ndarray) -> np.ndarray:
    """Times as their clocks are written, without their offsets from UTC."""
    return np.array([ZONE.sub(r"\1", text) for text in texts], dtype=object)


def interval_starts(texts: Sequence[str]) -> list[str] | None:
    """If every cell is "START - END": the starts."""
    for pattern, least_ends in ((INTERVAL, 1), (TIGHT_INTERVAL, 3)):  # 10:00-05:00 can be an offset from UTC
        if pattern.fullmatch(texts[0]):
            matches = [match for text in texts if (match := pattern.fullmatch(text))]
            if len(matches) == len(texts) and len({match["end"] for match in matches}) >= least_ends:
                # "15.01.2024 - 10:00" is one time.
                if ":" in matches[0]["end"] and ":" not in matches[0]["start"]:
                    return None
                return [match["start"] for match in matches]
    return None


def as_starts(clocks: np.ndarray, notes: Notes) -> np.ndarray:
    """Times of day that run up to 24:00 and lack 00:00 are the ends of steps. This gives the starts."""
    if not 0 * HOUR < clocks.min() < clocks.max() == 24 * HOUR:
        return clocks
    notes.record("the times of day run up to 24:00, so each is read as the end of its step")
    return clocks - np.diff(np.unique(clocks)).min()


def split_stamps(texts: Sequence[str]) -> Stamps:
    """Each cell's date, and its time of day."""
    dates, clocks, has_zone, is_twelve_hour = [], np.zeros(len(texts), np.int64), np.zeros(len(texts), bool), True
    for row, text in enumerate(texts):
        text = text.lower() if text.isascii() else unicodedata.normalize("NFKC", text).lower()
        text = re.sub(r"(?<=\d{8}t)(\d\d)(\d\d)(\d\d)", r"\1:\2:\3", text) if text[8:9] == "t" else text
        match = TIME.fullmatch(text)
        if not match or not text:
            raise CellError(row, NOT_A_DATE)
        dates.append(match["date"])
        if match["hour"]:
            clocks[row], has_zone[row] = _clock(match, row), bool(match["zone"] or match["sign"])
            is_twelve_hour = (
                is_twelve_hour and 1 <= int(match["hour"]) <= 12 and not (match["half"] or match["whole_half"])
            )
    date_of, distinct = pd.factorize(np.array(dates, dtype=object))
    return Stamps(list(distinct), date_of, clocks.astype("timedelta64[us]"), has_zone, is_twelve_hour)


def read_date(text: str, order: str) -> tuple[date, bool]:
    """The date, and whether its year has only two digits. Raises ValueError if `order` does not fit it.

    `order` is such as "dmy". It decides only what the spelling leaves open.
    """
    if period := PERIOD.fullmatch(text):
        year, number = int(period["year"] or period["of"]), int(period["number"] or period["quarter"])
        if period["kind"] == "w":
            return date.fromisocalendar(year, number, 1), False
        return date(year, number if period["kind"] == "m" else 3 * number - 2, 1), False
    parts = DATE_PART.findall(re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text))
    digits, named = [number for number, _ in parts if number], [month_number(word) for _, word in parts if word]
    if len(parts) == 2 and any(len(number) == 4 for number in digits):  # a month
        year, month = sorted([*map(int, digits), *named], reverse=True)
        return date(year, month, 1), False
    if MONTH_AND_YEAR.fullmatch(text):
        return date(int(digits[0]) + (1900 if int(digits[0]) >= 69 else 2000), named[0], 1), True
    if len(parts) != 3 or len(named) > 1:
        raise ValueError
    if len(digits[0]) == 4:
        order = "ydm" if order == "ydm" else "ymd"
    elif order == "ydm" or (order == "ymd" and (len(digits[-1]) == 4 or parts[0][1])):
        raise ValueError
    written = dict(zip(order.replace("m", "") if named else order, digits, strict=True))
    if len(written["y"]) not in (2, 4):
        raise ValueError
    year, is_short = int(written["y"]), len(written["y"]) == 2
    year += (1900 if year >= 69 else 2000) * is_short
    return date(year, named[0] if named else int(written["m"]), int(written["d"])), is_short


def month_number(word: str) -> int:
    """The number of a month, from its English name, or from at least its first three letters."""
    return [len(word) >= 3 and name.startswith(word) for name in MONTHS].index(True) + 1


def _clock(match: re.Match[str], row: int) -> int:
    """Microseconds after midnight, less the offset from UTC. Without a date, the hours may pass 24."""
    hour, minute, half = int(match["hour"]), int(match["minute"] or 0), match["half"] or match["whole_half"]
    if hour > (24 if match["date"] else 10**6) or minute > 59:
        raise CellError(row, "has no valid time of day")
    minutes = 60 * (hour % 12 + 12 * (half == "p") if half else hour) + minute - 60 * ZONE_HOURS.get(match["zone"], 0)
    if match["sign"]:
        minutes -= int(match["sign"] + "1") * (60 * int(match["zone_hours"]) + int(match["zone_minutes"] or 0))
    return round(1e6 * (60 * minutes + float((match["second"] or "0").replace(",", "."))))
