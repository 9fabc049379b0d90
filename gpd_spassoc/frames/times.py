"""Times as people hold them, and the steps or periods that they fall in."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from gpd_spassoc._messages import advise, check_size, listed
from gpd_spassoc.stats.arrays import Indices

MOST_PERIODS = 100_000
YEARS = (1000, 3000)
# A period is named by its start, whichever of pandas' aliases asks for it.
STARTS = {
    "Y": "YS",
    "YE": "YS",
    "A": "YS",
    "Q": "QS",
    "QE": "QS",
    "M": "MS",
    "ME": "MS",
    "W": "W-MON",
}
SHORTFALL = 0.1  # of a period


def parsed(column: pd.Series) -> pd.Series:
    """Numbers, datetimes, periods and ordered categories stay. Others become one of them."""
    column = column.reset_index(drop=True)
    if isinstance(column.dtype, pd.CategoricalDtype) and not column.cat.ordered:
        column = column.astype(column.cat.categories.dtype if column.notna().all() else object)
    if column.dtype.kind in "iufM" or isinstance(
        column.dtype, pd.PeriodDtype | pd.CategoricalDtype
    ):
        return column
    codes, distinct = pd.factorize(column)
    text = distinct.astype(str).str.strip()
    times = (
        text.astype(np.int64) if text.str.fullmatch(r"\d{1,4}").all() else _dates(text, column.name)
    )
    return pd.Series(times).reindex(codes).reset_index(drop=True).rename(column.name)


def _dates(text: pd.Index, name: object) -> pd.Index:
    zones = text.str.extract(r":\d\d(?:\.\d+)? ?(Z|[+-]\d\d:?\d\d)$")[0]
    in_utc = zones.nunique(dropna=False) > 1  # as when summer time begins
    if (times := pd.to_datetime(text, format="ISO8601", errors="coerce", utc=in_utc)).notna().all():
        return times
    # 01/02/2024 may be either way round. One date such as 13/02/2024 settles it for all.
    numbers = text.str.extract(r"^(\d{1,2})[/.-](\d{1,2})[/.-]\d{2}").dropna().astype(int)
    day_first, month_first = (numbers > 12).any()
    if day_first == month_first and (numbers[0] != numbers[1]).any():
        example = text[(numbers[0] != numbers[1]).idxmax()]
        raise ValueError(
            f"Column {name!r} has ambiguous dates, such as {example!r}: which is the day? Convert "
            "it with pandas.to_datetime(..., format=...)."
        )
    times = pd.to_datetime(
        text, format="mixed", dayfirst=bool(day_first), errors="coerce", utc=in_utc
    )
    unclear = times.isna() | ~text.str.contains(r"\d{4}|\d[/.-]\d+[/.-]\d")  # it must have a year
    if unclear.any():
        raise ValueError(
            f"Column {name!r} holds {text[unclear][0]!r}, which is not a time. Use dates, periods, "
            "whole numbers or an ordered Categorical."
        )
    return times


def steps(times: pd.Series) -> tuple[Indices, pd.Index]:
    """Each row's step, and the steps in order. They must be evenly spaced."""
    step, found = pd.factorize(times, sort=True)
    if isinstance(found, pd.CategoricalIndex):
        scales = [found.codes]
    elif isinstance(found, pd.DatetimeIndex):  # months differ in days, and days in hours
        clock = found.tz_localize(None)
        scales = [clock.asi8, found.asi8, clock.year * 12 + clock.month]
    else:
        scales = [found.asi8 if isinstance(found, pd.PeriodIndex) else found.to_numpy(float)]
    gaps = [np.diff(np.asarray(scale)).astype(float) for scale in scales]
    if len(found) > 1 and not any(gap[0] > 0 and np.allclose(gap, gap[0]) for gap in gaps):
        widest = gaps[0].argmax()
        raise ValueError(
            f"The steps of {times.name!r} are uneven: the widest is from {found[widest]} to "
            f"{found[widest + 1]}. Add the missing steps, or count events with to_grid(freq=...)."
        )
    return step, found


def periods(times: pd.Series, freq: str | None) -> tuple[Indices, pd.Index]:
    """Each event's period, and all periods from the first to the last."""
    numbers = times.dtype.kind in "iuf"
    if freq is None:
        return _own_periods(times)
    if isinstance(times.dtype, pd.PeriodDtype):
        times = times.dt.start_time
    elif numbers and times.between(*YEARS).all() and not (times % 1).any():
        times = pd.to_datetime(times.astype(int).astype(str), format="%Y")
    elif times.dtype.kind != "M":
        raise ValueError(
            f"freq= needs dates or years, and {times.name!r} holds {listed(times[:2])}."
        )
    try:
        offset = to_offset(
            re.sub(r"[A-Z]+$" if "-" not in freq else "$^", lambda m: STARTS.get(m[0], m[0]), freq)
        )
    except (ValueError, TypeError):
        raise ValueError(
            f"freq={freq!r} is not a period, such as 'YS', 'MS', 'W' or '6h'."
        ) from None
    first, last = times.min(), times.max()
    count = (last - first) / (first + 2 * offset - (first + offset))
    check_size(f"freq={freq!r}", count, "periods", MOST_PERIODS, "Use longer ones.")
    starts = pd.Series(0, [first, last]).resample(offset, closed="left", label="left").size().index
    period = starts.searchsorted(times, "right") - 1
    _advise_if_cut_short(times, period, starts, starts + offset)
    return period, pd.Index(starts.to_list())


def _own_periods(times: pd.Series) -> tuple[Indices, pd.Index]:
    if isinstance(times.dtype, pd.CategoricalDtype):
        return times.cat.codes.to_numpy(np.intp), pd.CategoricalIndex(
            times.cat.categories, dtype=times.dtype
        )
    if isinstance(times.dtype, pd.PeriodDtype):
        every = pd.period_range(times.min(), times.max())
    elif times.dtype.kind in "iuf" and not (times % 1).any():
        every = pd.RangeIndex(int(times.min()), int(times.max()) + 1)
    else:
        raise ValueError(
            f"Say how long a period of {times.name!r} is, such as freq='MS' for months."
        )
    check_size(
        f"Column {times.name!r}", len(every), "periods", MOST_PERIODS, "Use dates and freq=."
    )
    return every.get_indexer(times), every


def _advise_if_cut_short(
    times: pd.Series, period: Indices, starts: pd.Index, ends: pd.Index
) -> None:
    """Beside the other periods, does the first begin late, or the last end early?"""
    seen = times.groupby(period).agg(["min", "max"])
    if len(seen) < 3:
        return
    start, end = (pd.Series(edges[seen.index], seen.index) for edges in (starts, ends))
    by_chance = 5 * len(starts) / len(times)  # five times the usual wait for an event
    for which, at, quiet in (
        ("first", 0, (seen["min"] - start) / (end - start)),
        ("last", -1, (end - seen["max"]) / (end - start)),
    ):
        if quiet.iloc[at] > quiet.median() + max(SHORTFALL, by_chance):
            advise(
                f"The {which} period, from {starts[at]:%Y-%m-%d}, looks incomplete: "
                f"{quiet.iloc[at]:.0%} of it has no events, so its counts will be low. Leave its "
                "events out."
            )
