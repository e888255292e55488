"""The days of a run that goes by the calendar, and infection from the community on each."""

import numpy as np

from calib.models.network.setup import Setup, Term


def incidence_shape(setup: Setup) -> tuple[np.ndarray, float | None]:
    """[day], with a mean of 1, and the mean of `community_series` if it gave that shape."""
    if setup.term:
        return setup.term.community, None
    days = np.arange(setup.count("days"))
    if setup.is_word("community_series", "constant"):
        return np.ones(len(days)), None
    table = setup.tables["community_series"]
    if table["day"].min() > 0 or table["day"].max() < days[-1]:
        cause = f"it runs from day {table['day'].min()} to {table['day'].max()}, and the term from 0 to {days[-1]}"
        raise setup.refusal("community_series", cause, "Give a longer series, or fewer `days`.")
    series = np.interp(days, table["day"], table["incidence"])
    return series / series.mean() if series.any() else np.ones(len(days)), float(series.mean())


def term_of(setup: Setup) -> Term:
    """A fit's own, or else `days` from a Monday with no holidays."""
    return setup.term or Term(shape := incidence_shape(setup)[0], np.ones(len(shape), bool))


def community_by_day(setup: Setup) -> np.ndarray:
    """[day]: the chance of infection. Empty where a run is one outbreak from an index case."""
    if not (setup.term or setup.on("by_date") or not setup.is_word("community_series", "constant")):
        return np.zeros(0)
    shape, mean = incidence_shape(setup)
    return np.minimum(shape * (setup["community_incidence"] if mean is None else mean), 1 - 1e-9)
