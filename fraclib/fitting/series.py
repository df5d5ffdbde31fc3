"""Read the data to fit: each series' times, values and reporting intervals."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fraclib.names import unknown_name
from fraclib.solvers.problem import Array

Data: TypeAlias = pd.DataFrame | pd.Series | Mapping[Any, pd.Series]


@dataclass(frozen=True)
class Series:
    """One column's reports. Each covers the time from `since` to `t`."""

    name: Any
    t: Array
    since: Array
    values: Array
    is_flow: bool
    notes: tuple[str, ...]


def read_series(data: Data, name: Any, is_flow: bool) -> Series:
    """Return the reports in a column that the model can be compared with."""
    t, values = _times_and_values(_column(data, name), name)
    reported = ~np.isnan(values)
    since, notes = _intervals(name, t, reported) if is_flow else (t, [])
    used = reported & (since >= 0)
    if not used.any():
        raise ValueError(f"{name!r} holds no report to fit. Fill it, or leave it out of observe.")
    return Series(name, t[used], since[used], values[used], is_flow, tuple(notes))


def _column(data: Data, name: Any) -> pd.Series:
    if isinstance(data, pd.Series):
        data = {name if data.name is None else data.name: data}
    if isinstance(data, pd.DataFrame | Mapping):
        if name not in data:
            raise ValueError(f"observe: {unknown_name('column', name, map(str, data))}")
        if isinstance(data[name], pd.Series):
            return data[name]
    raise TypeError(
        "data must be a DataFrame with time as its index and distinct column names, as "
        "read_counts returns, or a dict of Series."
    )


def _times_and_values(column: pd.Series, name: Any) -> tuple[Array, Array]:
    index = column.index
    if len(index) and index.dtype.kind not in "fiu":
        raise TypeError(
            f"The data's index is model time, so it must hold numbers, not {index[0]!r}. For "
            "dates, set data.index = (data.index - data.index.min()).days, or use read_counts."
        )
    t = index.to_numpy(float, na_value=np.nan)
    for time in t[~(np.isfinite(t) & (t >= 0))]:
        raise ValueError(
            f"The data's index holds the time {time:g}. The initial state holds at t = 0, so "
            "times must be finite and 0 or more: shift the index, or drop that row."
        )
    for time in t[index.duplicated()]:
        raise ValueError(f"The data has two rows at t = {time:g}. Add them up, or drop one.")
    values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    for row in np.flatnonzero(~np.isfinite(values) & column.notna().to_numpy()):
        raise ValueError(
            f"{name!r} holds {str(column.iloc[row])!r} at t = {t[row]:g}. Give a finite number, "
            "or NaN for a missing report."
        )
    order = np.argsort(t)
    return t[order], values[order]


def _intervals(name: Any, t: Array, reported: Array) -> tuple[Array, list[str]]:
    """Return when each row's interval begins, and a note on each thing that had to be assumed."""
    gaps = np.diff(t)
    period = _commonest(gaps) if gaps.size else t.sum()
    after_gap = np.append(False, gaps > 1.5 * period)
    since = np.where(after_gap, t - period, np.append(t[:1] - period, t[:-1]))
    since[np.abs(since) < 1e-6 * period] = 0
    since[t == 0] = -np.inf

    notes = []
    for time in t[reported & (since < 0)]:
        notes.append(
            f"The report of {name!r} at t = {time:g} is left out, since it counts cases from "
            f"before the initial state. To use it, add {period - time:g} to the data's index."
        )
    for time in t[reported & after_gap][:1]:
        notes.append(
            f"Rows of {name!r} are absent, first before t = {time:g}. The next report is taken to "
            f"cover the usual interval of {period:g}. If so, add empty rows; if it covers the "
            "whole gap, leave it out."
        )
    if reported.sum() > 2 and not (reported[1:] & reported[:-1]).any():
        notes.append(
            f"{name!r} has an empty row between any two reports, and each is taken to cover "
            f"{period:g}. If they cover longer, pass data as a dict of Series without those rows."
        )
    return since, notes


def _commonest(gaps: Array) -> float:
    """Return the commonest spacing, or the shortest of those that tie."""
    _, first, counts = np.unique(np.log(gaps).round(6), return_index=True, return_counts=True)
    return float(gaps[first[counts.argmax()]])
