"""What a study with onsets or covariates is checked by: final sizes, attack rates by covariate, and days to onset."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from calib.ages import band_of
from calib.observations.members import Members
from calib.observations.shapes import Figure, Panel
from calib.observations.stream import Statistic
from calib.tables.covariates import levels_of, tidy_name

_SIZES, _LEVELS, _DAYS = "size", "level", "day"
_FARTHEST = 28
_OF_FIRST_CASE = "index case's "


class Tallies:
    """`labels` has a part, a group and a number: the members found infected, those at risk, or the day."""

    def __init__(self, members: Members) -> None:
        self._members, sizes = members, np.diff(members.starts)
        labels = [(_SIZES, str(size), infected) for size in np.unique(sizes) for infected in range(size + 1)]
        distinct, kind = np.unique(sizes, return_inverse=True)
        self._first_cell = (np.cumsum(distinct + 1) - distinct - 1)[kind]
        self._sizes = len(labels)
        at_risk = ~np.isnan(members.result) & (members.index != 1)
        groups = {name: among & at_risk for name, among in _groups(members) if (among & at_risk).any()}
        self._in_group = np.array(list(groups.values()), float).reshape(len(groups), len(at_risk))
        labels += [(_LEVELS, name, int(among.sum())) for name, among in groups.items()]
        self._is_named = np.maximum.reduceat(members.index * ~np.isnan(members.onset), members.starts[:-1]) == 1
        self._days = np.zeros(0, int)
        if members.has_onsets:
            lags = np.append(self._lags(members.onset), [-3 * self._is_named.any(), 10])
            self._days = np.arange(max(lags.min(), -_FARTHEST / 2), min(lags.max(), 2 * _FARTHEST) + 1).astype(int)
        labels += [(_DAYS, "index" if self._is_named.any() else "first", day) for day in self._days.tolist()]
        self.labels = pd.DataFrame(labels, columns=["part", "group", "number"])

    def __call__(self, result: np.ndarray, onset: np.ndarray) -> np.ndarray:
        is_positive = result == 1
        by_household = np.add.reduceat(is_positive, self._members.starts[:-1], dtype=int)
        parts = [np.bincount(self._first_cell + by_household, minlength=self._sizes), self._in_group @ is_positive]
        if len(days := self._days):
            lags = np.clip(self._lags(onset), days[0], days[-1]).astype(int)
            parts.append(np.bincount(lags - days[0], minlength=len(days)))
        return np.concatenate(parts).astype(np.int64)

    def _lags(self, onset: np.ndarray) -> np.ndarray:
        """From the index case's onset if they came first, and otherwise from the household's first."""
        members = self._members
        is_named = self._is_named[members.household]
        counted = np.where(is_named & (members.index != 1), np.nan, onset)
        lags = onset - np.fmin.reduceat(counted, members.starts[:-1])[members.household]
        is_first = is_named & (members.index == 1)
        at_start = np.flatnonzero(~is_named & (lags == 0))
        is_first[at_start[np.diff(members.household[at_start], prepend=-1) > 0]] = True
        return lags[~is_first & ~np.isnan(lags)]


def _groups(members: Members) -> Iterator[tuple[str, np.ndarray]]:
    rows, named = members.rows, members.spec.covariates
    yield "everyone", np.ones(len(rows), bool)
    ages = sorted(set(rows["age"]) - {""}, key=band_of)
    yield from ((f"age {age}", (rows["age"] == age).to_numpy()) for age in ages if ages[1:])
    for column in named.columns if named else ():
        values = rows[tidy_name(column)]
        if (levels := levels_of(values, (members.spec.reference or {}).get(column))) is None:
            parts = pd.qcut(values, 3, duplicates="drop") if values.nunique() > 5 else values
            spans = values.groupby(parts, observed=True).agg(["min", "max"]).to_numpy().tolist()
            groups = {f"{low:.3g}" + f" to {high:.3g}" * (high > low): values.between(low, high) for low, high in spans}
        else:
            coded = sorted(values.dropna().unique()) if values.dtype.kind == "f" else levels
            groups = {level: values == code for level, code in zip(levels, coded, strict=True)}
        for level, among in (groups | {"missing": values.isna()}).items():
            assert named
            if column in named.susceptibility or column in named.community or not (members.index == 1).any():
                yield f"{column}: {level}", among.to_numpy()
            if column in named.infectivity:
                first = np.logical_or.reduceat(among.to_numpy() & (members.index == 1), members.starts[:-1])
                yield f"{_OF_FIRST_CASE}{column}: {level}", first[members.household]


def statistics(labels: pd.DataFrame, data: np.ndarray) -> Iterator[Statistic]:
    sizes, levels, days = (labels[labels["part"] == part] for part in (_SIZES, _LEVELS, _DAYS))
    size, infected, counts = sizes["group"].to_numpy(int), sizes["number"].to_numpy(), data[:, sizes.index]
    for words, cases in (("one case or none", infected <= 1), ("everyone infected", infected == size)):
        if (size > 2).any():
            yield Statistic(f"households of 3 or more with {words}", "", counts @ ((size > 2) & cases))
    for each in np.unique(size[size > 1]) if len(set(size)) > 1 else ():
        yield Statistic(f"members infected in households of {each}", "", counts @ (infected * (size == each)))
    for at, (group, at_risk) in levels[["group", "number"]].iterrows():
        yield Statistic(f"percentage infected ({group})", "", 100 * data[:, at] / at_risk)
    if len(days):
        lag, counts = days["number"].to_numpy(), data[:, days.index]
        shares, since = (
            counts / np.maximum(counts.sum(axis=1, keepdims=True), 1),
            f"{days['group'].iloc[0]} case's onset",
        )
        mean = shares @ lag
        yield Statistic(f"mean days from the {since} to the others'", "", mean)
        yield Statistic("standard deviation of those days", "", np.sqrt(np.maximum(shares @ lag**2 - mean**2, 0)))
        yield Statistic(f"percentage of onsets no later than a day after the {since}", "", 100 * shares @ (lag <= 1))


def figures(labels: pd.DataFrame, data: np.ndarray) -> Iterator[Figure]:
    sizes, levels, days = (labels[labels["part"] == part] for part in (_SIZES, _LEVELS, _DAYS))
    if len(days):
        title = f"Days from the {days['group'].iloc[0]} case's onset"
        note = (
            " These are the serial intervals as a study sees them, with later generations and infections from outside. "
            "The end bars hold all beyond them."
        )
        yield Figure("outcomes", [Panel(title, list(days["number"]), data[:, days.index])], "Onsets", "Days", note)
    shares = data[:, levels.index] / levels["number"].to_numpy()
    names = [f"{group} ({at_risk:,})" for group, at_risk in levels[["group", "number"]].to_numpy()]
    is_own = ~levels["group"].str.startswith(_OF_FIRST_CASE).to_numpy()
    panels = [
        Panel(title, [name.removeprefix(_OF_FIRST_CASE) for name in np.array(names)[among]], shares[:, among])
        for title, among in (("By their own traits", is_own), ("By their index case's", ~is_own))
        if among.any()
    ]
    note = " Attack rates, with the members at risk in brackets. An index case who came first is left out."
    yield from [Figure("proportion", panels, note=note)] * bool(panels)
    panels = []
    for size, rows in sizes.groupby(sizes["group"].astype(int)):
        rows = rows[(rows["number"] > 0) | data[:, rows.index].any(axis=0)]
        title = f"Households of {size} ({data[0, rows.index].sum():,})"
        panels.append(Panel(title, list(rows["number"]), data[:, rows.index]))
    yield Figure("outcomes", panels, "Households", "Members found infected")
