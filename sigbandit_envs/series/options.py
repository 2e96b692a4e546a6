"""What a series task asks of its source: the columns, and how rows become steps."""

import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from sigbandit_envs.tables.names import folded

GAPS = ("fill", "zero", "closed", "zero_when_open")
MONTHS = re.compile(r"(\d*) ?(?:M[SE]?|months?)")


@dataclass(frozen=True)
class Columns:
    """A table's columns by their roles. Demand without a column in `targets` is the number of rows."""

    targets: tuple[str, ...] | None  # None: they were not named
    past: tuple[str, ...] = ()
    known: tuple[str, ...] = ()
    sold_out: str | None = None
    is_demand: bool = False

    def __post_init__(self) -> None:
        for name in self.known:
            if folded(name) in map(folded, (*(self.targets or ()), *self.past, self.sold_out or "")):
                raise ValueError(f"{name!r} is in known= and has another role too, so it would show what is to come")


@dataclass(frozen=True)
class Stepping:
    """How rows become steps. `SeriesBandit` describes these arguments."""

    gaps: str = "fill"
    step: str | None = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        if self.gaps not in GAPS:
            raise ValueError(f"gaps must be one of {GAPS}, not {self.gaps!r}")
        try:
            if self.timezone is not None:
                ZoneInfo(self.timezone)
        except ZoneInfoNotFoundError, ValueError, TypeError, OSError:
            raise ValueError(f"timezone must be a name such as 'Europe/Oslo', not {self.timezone!r}") from None

    @property
    def has_zeros(self) -> bool:
        """Whether a step without a value may have sold nothing."""
        return self.gaps in ("zero", "zero_when_open")

    @property
    def has_closed_steps(self) -> bool:
        return self.gaps in ("closed", "zero_when_open")

    @property
    def closes_by_shop(self) -> bool:
        """Whether all series together show which steps are closed, and not each series for itself."""
        return self.gaps == "zero_when_open"

    @property
    def length(self) -> np.timedelta64 | None:
        """`step`, in months or in microseconds."""
        if self.step is None:
            return None
        text = str(self.step).strip()
        months = MONTHS.fullmatch(text)
        try:
            if months:
                length = np.timedelta64(int(months[1] or 1), "M")
            else:
                length = pd.Timedelta(re.sub(r"^(?=[a-zA-Z])", "1", text)).to_timedelta64().astype("timedelta64[us]")
            if length.astype(int) > 0 and not text.isdigit():
                return length
        except ValueError:
            pass
        raise ValueError(f"step must be a length of time such as '15min', '1h', '1D', '1W' or '1M', not {self.step!r}")
