"""The checks of an export: ordinary accidents that would give a wrong decision, each with a plain rule and a note.

A decision leaves out what they find. An environment plays its data as it is, and only warns: a spike may be true, and
to leave it out because of later values would let the future change a window.

The rules for single values, doubled blocks and closed steps are in `far_values`, `overlaps`, `closures` and `opening`.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sigbandit_envs.series import closures, opening, steps
from sigbandit_envs.series.export_channels import Channel
from sigbandit_envs.series.export_rows import ExportRows, Finding, finding_text
from sigbandit_envs.series.export_times import lengths_without_skipped
from sigbandit_envs.series.overlaps import doubled_blocks
from sigbandit_envs.series.panel import form_of_name
from sigbandit_envs.series.steps import DAY, WEEK, text_of
from sigbandit_envs.tables.notes import NoteKind, Notes

FEWEST_COMPARED = 4  # with fewer dates, steps or values, none is unusual
FAR_GAPS = 3  # times the usual longest gap between dates
LONGEST_HOLIDAY = 31 * DAY
EARLY_SPREADS = 3  # by which a step's rows must end earlier than usual
REGULAR_SHARE = 0.75  # of the steps must have the same number of rows, for any to lack some
TOLERATED_LACK = 0.05  # a day on which clocks go forward lacks 4% of its hours
ABSENT_SHARE = 0.1  # of the steps in which other series sold
COPIED_SHARE = 0.9  # of the rows that repeat a series and a time
COMPARED_WEEKS = 8
LOW_SHARE = 0.5  # of the least total of the compared steps
LOW_SPREADS = 1.5  # standard deviations below that total


class ExportChecks:
    """Each check takes a table's rows, records what it finds, and returns the rows to go on with."""

    def __init__(self, *, leave_out: bool) -> None:
        self.leave_out = leave_out
        self._of_all: list[Finding] = []
        self._of_one: defaultdict[int, list[Finding]] = defaultdict(list)

    def findings(self, series: int) -> list[Finding]:
        return [*self._of_one.get(series, ()), *self._of_all]

    def record(self, finding: Finding, series: ArrayLike | None = None) -> None:
        """For these series, or for all."""
        if series is None:
            self._of_all.append(finding)
        else:
            for number in np.unique(series).tolist():
                self._of_one[number].append(finding)

    def respelt_words(self, rows: ExportRows, channels: Sequence[Channel]) -> None:
        """Known words that were read as another spelling, also in an environment."""
        for channel in channels:
            if channel.respelt is not None and channel.respelt.any():
                text = f"{rows.where(channel.respelt)}: another spelling is read as {channel.name!r}"
                self.record(Finding(NoteKind.RESPELT, text), rows.series[channel.respelt])

    def respelt_series(self, rows: ExportRows, names: list[str], *, is_added: bool) -> tuple[ExportRows, list[str]]:
        """Joins the series whose names differ only in form, unless each has its own row for one time."""
        forms = defaultdict(list)
        for number, name in enumerate(names):
            forms[form_of_name(name)].append(number)
        joined = np.arange(len(names))
        findings = []
        for numbers in forms.values():
            if len(numbers) == 1:
                continue
            is_member = np.isin(rows.series, numbers)
            commonest = int(np.bincount(rows.series[is_member]).argmax())
            is_other = is_member & (rows.series != commonest)
            spellings_by_time = pd.Series(rows.series[is_member]).groupby(rows.times[is_member]).nunique()
            problem = f"{rows.where(is_other)}: the names {[names[number] for number in numbers]} differ only in form"
            if is_added or spellings_by_time.max() == 1:
                joined[numbers] = commonest
                findings.append((f"{problem}, and are read as one", numbers))
            else:
                findings.append((f"{problem}, but have rows for the same times, and are kept apart", numbers))
        kept, renumbered = np.unique(joined, return_inverse=True)
        for text, numbers in findings:
            self.record(Finding(NoteKind.RESPELT, text), renumbered[numbers])
        return replace(rows, series=renumbered[rows.series]), [names[number] for number in kept]

    def far_dates(self, rows: ExportRows, length: np.timedelta64 | None) -> ExportRows:
        """A first or last date that lies far from all others, and over a step's `length`, as a mistyped one does."""
        days = _days(rows.times)
        is_far = np.zeros(len(rows), dtype=bool)
        for day, neighbour in _far_days(days[rows.has_outcome]):
            if _are_within_a_step(day, neighbour, length):
                continue
            own = days == day
            is_far |= own
            problem = f"{rows.where(own)}: {text_of(day)} is far from the nearest other date, {text_of(neighbour)}"
            # Left in, it would stretch every series of the table.
            affected = rows.series[own] if self.leave_out else None
            self.record(Finding(NoteKind.FAR_DATE, finding_text(problem, self.leave_out)), affected)
        return rows.select(~is_far) if self.leave_out else rows

    def copied_rows(self, rows: ExportRows) -> None:
        """Exact copies among rows that are about to be added up, as where two exports overlap."""
        rows = rows.select(rows.has_outcome & (rows.values[:, 0] != 0))
        keys = pd.DataFrame({"series": rows.series, "time": rows.times})
        is_repeat = keys.duplicated().to_numpy()
        if not is_repeat.any():
            return
        is_mostly_one_amount = pd.Series(rows.values[:, 0]).value_counts(normalize=True).max() > 0.5
        are_single_sales = is_repeat.mean() > 0.5 or is_mostly_one_amount
        is_copy = keys.join(pd.DataFrame(rows.values)).duplicated().to_numpy()
        if not are_single_sales and is_copy.sum() >= COPIED_SHARE * is_repeat.sum():
            span = f"{text_of(rows.times[is_copy].min())} to {text_of(rows.times[is_copy].max())}"
            text = f"{rows.where(is_copy)}: exact copies of earlier rows, of {span}, are added to them"
            advice = "If two exports overlap, remove the copies or pass duplicates='last'"
            self.record(Finding(NoteKind.COPIED_ROWS, f"{text}. {advice}"), rows.series[is_copy])
            return
        for block in doubled_blocks(rows):
            span = f"{text_of(block.times.min())} to {text_of(block.times.max())}"
            text = f"{block.where(np.arange(len(block)))}: every row of {span} comes twice, and both are added up"
            advice = "If two exports overlap, remove the copies"
            self.record(Finding(NoteKind.COPIED_ROWS, f"{text}. {advice}"), block.series)

    def unfinished_steps(self, rows: ExportRows, length: np.timedelta64) -> ExportRows:
        """A last step whose rows end earlier than usual, and a first one whose rows begin later."""
        starts = steps.starts_of_steps(rows.times, length)
        spans = pd.Series(rows.times[rows.has_outcome]).groupby(starts[rows.has_outcome])
        first_times, last_times = spans.min().to_numpy(), spans.max().to_numpy()
        if len(spans) < 3 or (first_times == last_times).all():
            return rows
        step_starts = steps.starts_of_steps(first_times, length)
        waits_after_rows = steps.ends_of_steps(step_starts, length) - last_times
        waits_before_rows = first_times - step_starts
        if _is_unusually_long(waits_after_rows, step_starts):
            # A meter stamps each interval with its end, so its first row is after midnight and its last starts a step.
            may_be_ends = last_times[-1] == step_starts[-1] and first_times[0] > _days(first_times[0])
            rows = self._cut_last_step(rows, step_starts[-1], last_times[-1], may_be_ends)
        else:
            self._series_that_end_early(rows, step_starts[-1], length)
        if _is_unusually_long(waits_before_rows[::-1], step_starts[::-1]):  # reversed, so that the first is judged
            rows = self._late_first_step(rows, first_times[0], steps.ends_of_steps(step_starts[0], length))
        return rows

    def _series_that_end_early(self, rows: ExportRows, last_start: Any, length: np.timedelta64) -> None:
        """As where one shop's export was made earlier. A product may just have sold out, so the step is kept."""
        for series, own in rows.select(rows.has_outcome).by_series():
            last_times = pd.Series(own.times).groupby(steps.starts_of_steps(own.times, length)).max().to_numpy()
            starts = steps.starts_of_steps(last_times, length)
            if starts[-1] != last_start or len(starts) <= FEWEST_COMPARED:
                continue
            if _is_unusually_long(steps.ends_of_steps(starts, length) - last_times, starts):
                where = own.where(own.times == last_times[-1])
                text = f"{where}: its rows end early, at {text_of(last_times[-1])}, so its last step may be incomplete"
                self.record(Finding(NoteKind.UNFINISHED_STEP, text), [series])

    def _cut_last_step(self, rows: ExportRows, start: Any, last: Any, may_be_ends: bool) -> ExportRows:
        text = f"{rows.where(rows.times == last)}: the rows end early, at {text_of(last)}, so the last step may be "
        text += "incomplete, or the times may end their intervals" if may_be_ends else "incomplete"
        if self.leave_out:
            text += ". It is left out, and is the one to decide"
        self.record(Finding(NoteKind.UNFINISHED_STEP, text))
        if not self.leave_out:
            return rows
        if "known" not in rows.roles:
            return rows.select(rows.times < start)
        values = rows.values.copy()  # the step to decide keeps its known values
        values[np.ix_(rows.times >= start, rows.columns_of("target", "sold_out", "past"))] = np.nan
        return replace(rows, values=values)

    def _late_first_step(self, rows: ExportRows, first: Any, end: Any) -> ExportRows:
        where = rows.where(rows.times == first)
        is_in_step = rows.times < end
        problem = f"{where}: the rows begin late, at {text_of(first)}, so the first step may be incomplete"
        self.record(Finding(NoteKind.LATE_FIRST_STEP, finding_text(problem, self.leave_out)), rows.series[is_in_step])
        return rows.select(~is_in_step) if self.leave_out else rows

    def incomplete_steps(self, rows: ExportRows, length: np.timedelta64, timezone: str | None) -> None:
        """Steps that lack some of a series' usual rows. Their sum would count unknown demand as 0."""
        rows = rows.select(rows.has_outcome)
        first_and_last_step = steps.starts_of_steps(np.sort(rows.times)[[0, -1]], length)
        for series, own in rows.by_series():
            lacking = _steps_that_lack_rows(np.unique(own.times), length, timezone)
            if not self.leave_out:  # then an unfinished step is still there, and has its note
                lacking = np.setdiff1d(lacking, first_and_last_step)
            if len(lacking):
                where = own.where(steps.starts_of_steps(own.times, length) == lacking[-1])
                others = f", as do {len(lacking) - 1:,} earlier steps" if len(lacking) > 1 else ""
                problem = f"{where}: the step of {text_of(lacking[-1])} lacks some of the usual rows{others}"
                text = f"{finding_text(problem, self.leave_out)}. If nothing was sold then, pass gaps='zero'"
                unknown = lacking if self.leave_out else ()
                recent = np.unique(steps.starts_of_steps(own.times, length))[-steps.RECENT_STEPS :]
                kind = NoteKind.INCOMPLETE_STEP if lacking[-1] in recent else NoteKind.OLD_GAP
                self.record(Finding(kind, text, unknown, columns=[0]), [series])

    def short_last_step(self, rows: ExportRows, length: np.timedelta64, *, by_shop: bool) -> None:
        """A last step of several days that lacks open days. Be they shut or missing, its sum is no whole step's."""
        if not self.leave_out:
            return
        for series, own in _groups(rows, by_shop):
            days = np.unique(_days(opening.selling_times(own) if by_shop else own.times[own.has_outcome]))
            if not len(days):
                continue
            start = steps.starts_of_steps(days[-1:].astype(own.times.dtype), length)[0]
            end = steps.ends_of_steps(start, length)
            if end - start <= DAY:
                return
            count = (days >= _days(start)).sum()
            usual = opening.usual_days(days, _days(start), _days(end))
            if count < (1 - TOLERATED_LACK) * usual:
                where = own.where(own.has_outcome & (own.times >= start))
                problem = f"{where}: the step of {text_of(start)} has {count} open days, and not the usual {usual}"
                text = finding_text(problem, is_left_out=True)
                self.record(Finding(NoteKind.INCOMPLETE_STEP, text, unknown=[start], columns=[0]), series)

    def coming_conflicts(self, rows: ExportRows, channels: Sequence[Channel], length: np.timedelta64 | None) -> None:
        """Coming rows whose known values differ at one time, or within a step as those of no earlier step do."""
        if not self.leave_out or "known" not in rows.roles or not rows.has_outcome.any():
            return
        is_coming = rows.times > rows.times[rows.has_outcome].max()
        if not is_coming.any():
            return
        starts = rows.times if length is None else steps.starts_of_steps(rows.times, length)
        is_past = starts < starts[is_coming].min()
        for column in rows.columns_of("known"):
            differs_in_step = _differs(rows, column, starts)
            is_conflict = _differs(rows, column, rows.times)
            if not differs_in_step[is_past].any():
                is_conflict = is_conflict | differs_in_step
            for series, own in rows.select(is_coming & is_conflict).by_series():
                problem = f"{own.where(np.arange(len(own)))}: the coming rows of {text_of(own.times.min())} disagree"
                text = f"{problem} on {channels[column].name!r}, and are averaged. Keep the right one"
                self.record(Finding(NoteKind.COMING_CONFLICT, text), [series])

    def coming_zeros(self, rows: ExportRows) -> None:
        """Last rows of 0 at times when the shop is usually open: a closure, or steps that were filled in ahead."""
        if not self.leave_out:
            return
        open_times = opening.open_times(rows, Notes())
        if not len(open_times):
            return
        is_doubtful = rows.has_outcome & (rows.times > opening.selling_times(rows)[-1])
        if rows.times.dtype.kind == "M":  # a weekday or an hour that is always closed is no news
            gaps = np.diff(open_times)
            place = steps.times_of_week if (gaps < DAY).any() else steps.weekdays
            is_doubtful &= np.isin(place(rows.times), place(open_times)) | (gaps >= WEEK).all()
        if is_doubtful.any():
            first, last = text_of(rows.times[is_doubtful].min()), text_of(rows.times[rows.has_outcome].max())
            text = f"{rows.where(is_doubtful)}: nothing was sold from {first} on, which counts as closed, so a step "
            text += f"after {last} is decided. If those steps have not come yet, remove their zeros"
            self.record(Finding(NoteKind.COMING_ZEROS, text))

    def coming_closures(self, rows: ExportRows, channels: Sequence[Channel], *, by_shop: bool) -> ExportRows:
        """A decision passes over the coming rows of closed steps: of the whole shop, or else of each series."""
        if not self.leave_out or "known" not in rows.roles or rows.has_outcome.all():
            return rows
        names = [channel.name for channel in channels]
        is_closed = np.zeros(len(rows), dtype=bool)
        for series, own in _groups(rows, by_shop):
            open_times = opening.open_times(own, Notes()) if by_shop else np.unique(own.times[own.has_outcome])
            for finding in closures.coming_closures(own, names, open_times):
                self.record(finding, series)
                is_own = True if by_shop else rows.series == series
                is_closed |= is_own & np.isin(rows.times, finding.closed)
        return rows.select(~is_closed)

    def coming_rows(self, rows: ExportRows, channels: Sequence[Channel], *, by_day: bool) -> ExportRows:
        """Rows after the last value of any series are of steps that have not come, also in an environment."""
        if not rows.has_outcome.any():
            return rows
        is_coming = rows.times > rows.times[rows.has_outcome].max()
        if not is_coming.any():
            return rows
        if "known" not in rows.roles:
            text = f"{rows.where(is_coming)}: rows at the end that have no value yet are left out"
            self.record(Finding(NoteKind.COMING_ROWS, text))
            return rows.select(~is_coming)
        if self.leave_out:  # only a decision is about the step after the data
            times = _days(rows.times) if by_day else rows.times
            first = times[is_coming].min()
            if (is_later := times > first).any():
                text = f"{rows.where(is_later)}: only the next step is decided, and not those after {text_of(first)}"
                self.record(Finding(NoteKind.LATER_STEPS, text), rows.series[is_later])
            self._new_words(rows, channels, is_coming & (times == first))
        return rows

    def _new_words(self, rows: ExportRows, channels: Sequence[Channel], is_next: np.ndarray) -> None:
        """A word of the step to decide that its series has never had."""
        for column, channel in enumerate(channels):
            if channel.respelt is None:  # it is no word
                continue
            has_word = rows.values[:, column] > 0
            series_that_had_it = rows.series[has_word & rows.has_outcome]
            is_new = is_next & has_word & ~np.isin(rows.series, series_that_had_it)
            for row in np.flatnonzero(is_new):
                text = f"{rows.where(np.array([row]), column)}: {channel.name!r} is new, so its effect is unknown"
                self.record(Finding(NoteKind.NEW_WORD, text), rows.series[row])

    def closed_steps(self, rows: ExportRows) -> None:
        """Signs that `gaps="closed"` is wrong: a series lacks rows on other steps than the shop's closed ones."""
        rows = rows.select(rows.has_outcome)
        selling_times = np.unique(rows.times[rows.values[:, 0] > 0])
        for series, own in rows.by_series():
            is_absent = ~np.isin(selling_times[selling_times >= own.times[0]], own.times)
            problems = [
                f"{own.where(is_stray)}: it has hardly any row for a {name}, which counts as an opening day"
                for name, is_stray in opening.rare_weekdays(own.times).items()
            ]
            if is_absent.sum() > ABSENT_SHARE * len(is_absent):
                problems = [f"it counts as closed in {is_absent.sum():,} steps in which other series sold"]
            if problems:
                text = f"{problems[0]}; for one shop's products, pass gaps='zero_when_open'"
                self.record(Finding(NoteKind.PERHAPS_OPEN, text), [series])

    def changed_weekdays(self, rows: ExportRows, *, by_shop: bool) -> None:
        """Which weekdays are closed is judged from all the data. If that has changed, earlier steps show the future."""
        for series, own in _groups(rows, by_shop):
            times = opening.selling_times(own) if by_shop else np.unique(own.times[own.has_outcome])
            if changes := opening.changed_weekdays(times, rare_is_closed=by_shop):
                text = f"{', and '.join(changes)}. Runs and backtests of earlier steps use that knowledge"
                self.record(Finding(NoteKind.CHANGED_WEEKDAY, text), series)

    def low_last_step(self, rows: ExportRows, *, zero_is_closed: bool) -> None:
        """A last step in which all series together sold far too little, as in an export of the morning.

        Without times of day this cannot be told from a bad day, so the step after it is still the one to decide.
        """
        rows = rows.select(rows.has_outcome)
        totals = pd.Series(rows.values[:, 0].clip(0)).groupby(rows.times).sum()
        if not len(totals):
            return
        if zero_is_closed:
            is_open = totals.index.isin(opening.selling_times(rows))
            if not is_open[-1]:
                return
            totals = totals[is_open]
        if (least := _least_if_far_above_last(totals)) is None:
            return
        last = rows.times.max()
        problem = f"{rows.where(rows.times == last)}: {text_of(last)} may be incomplete, with a total of "
        problem += f"{totals.iloc[-1]:.10g} where such steps had at least {least:.10g}"
        is_left_out = self.leave_out and _least_if_far_above_last(totals.iloc[:-1]) is None  # two are a true fall
        unknown = [last] if is_left_out else []
        text = finding_text(problem, is_left_out)
        if self.leave_out:
            text += f". The step after {text_of(last)} is decided, since that one has "
            if totals.iloc[-1] > 0:
                text += "sales already. If those are pre-orders or have a wrong date, remove them"
            else:
                text += "rows of 0. If it has not come yet, remove those zeros"
        self.record(Finding(NoteKind.LOW_LAST_STEP, text, unknown, columns=[0]))


def _groups(rows: ExportRows, by_shop: bool) -> Iterable[tuple[int | None, ExportRows]]:
    """All rows as one group without a number, or else each series."""
    return [(None, rows)] if by_shop else rows.by_series()


def _differs(rows: ExportRows, column: int, times: np.ndarray) -> np.ndarray:
    """Which rows share their series and one of `times` with a row that has another value."""
    return pd.Series(rows.values[:, column]).groupby([rows.series, times]).transform("nunique").to_numpy() > 1


def _days(times: np.ndarray) -> np.ndarray:
    return times.astype("datetime64[D]") if times.dtype.kind == "M" else times


def _are_within_a_step(one: Any, other: Any, length: np.timedelta64 | None) -> bool:
    if length is None or not isinstance(one, np.datetime64):
        return False
    earlier, later = np.sort([one, other])
    return bool(later <= steps.ends_of_steps(earlier, length))


def _far_days(days_of_rows: np.ndarray) -> Iterator[tuple[np.generic, np.generic]]:
    """Each far day, with the day that is nearest to it on the side of the others."""
    days, counts = np.unique(days_of_rows, return_counts=True)
    if len(days) <= 2 * FEWEST_COMPARED:
        return
    usual_longest = np.quantile(np.diff(days)[1:-1], 0.95, method="lower")
    few_rows = max(np.median(counts) / 2, 1)
    from_first = np.arange(FEWEST_COMPARED)
    from_last = -1 - from_first
    for inwards in (from_first, from_last):
        for outer, inner in pairwise(inwards):
            gap = abs(days[outer] - days[inner])
            may_be_holiday = days.dtype.kind != "M" or gap <= LONGEST_HOLIDAY
            may_be_reopening = may_be_holiday and counts[outer] > few_rows
            if gap <= FAR_GAPS * usual_longest or may_be_reopening:
                break
            yield days[outer], days[inner]


def _is_unusually_long(waits: np.ndarray, starts: np.ndarray) -> bool:
    """Whether the last of the steps' `waits` far exceeds the usual one of its weekday, where a step has one."""
    places = (starts - starts[-1]) % WEEK
    has_weekdays = np.abs(np.diff(starts)).min() < WEEK and (places == places[-1]).sum() > FEWEST_COMPARED
    is_alike = places[:-1] == places[-1] if has_weekdays else np.ones(len(starts) - 1, dtype=bool)
    earlier = pd.Series(waits[:-1] / DAY)
    usual = earlier.groupby(places[:-1]).transform("median") if has_weekdays else earlier.median()
    spread = (earlier - usual).abs().quantile(0.9)
    return bool(waits[-1] / DAY > earlier[is_alike].median() + EARLY_SPREADS * spread)


def _steps_that_lack_rows(times: np.ndarray, length: np.timedelta64, timezone: str | None) -> np.ndarray:
    """Their starts, provided that most steps have the same rows. Single sales come at any time, and have none."""
    starts, counts = np.unique(steps.starts_of_steps(times, length), return_counts=True)
    if len(starts) < FEWEST_COMPARED:
        return starts[:0]
    lengths = lengths_without_skipped(starts, steps.ends_of_steps(starts, length), timezone)
    per_day = counts / (lengths / DAY)  # months differ in their length
    shares = per_day / np.median(per_day)
    is_regular = np.isclose(shares, 1).mean() >= REGULAR_SHARE
    return starts[is_regular & (shares < 1 - TOLERATED_LACK)]


def _least_if_far_above_last(totals: pd.Series) -> float | None:
    """The least total of the latest steps at the last step's time of the week; of months, of the latest months."""
    times, amounts = totals.index.to_numpy(), totals.to_numpy()
    if len(times) <= FEWEST_COMPARED:
        return None
    is_same_time_of_week = (times[-1] - times[:-1]) % WEEK == 0 * DAY
    is_monthly = np.diff(times).min() > WEEK
    alike = amounts[:-1][is_same_time_of_week | is_monthly][-COMPARED_WEEKS:]
    if len(alike) < FEWEST_COMPARED:
        return None
    # The step must be low by the series' own spread too, since small counts often halve by chance.
    is_low = amounts[-1] < LOW_SHARE * alike.min() and alike.min() - amounts[-1] > LOW_SPREADS * alike.std()
    return float(alike.min()) if is_low else None
