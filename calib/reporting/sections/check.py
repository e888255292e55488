"""The tables and figures of `calib check`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from calib.analyses.checks.autocorrelation import AUTOCORRELATION
from calib.analyses.checks.posterior_predictive import MOST_DEPARTURE, SMALL_P, deciding_p
from calib.analyses.formatting import Estimate
from calib.reporting.figures import drawing
from calib.reporting.figures.data import data_plates
from calib.reporting.figures.drawing import BLUE, INK, Key, Plate
from calib.reporting.layout import Table
from calib.reporting.sections import diagnostics
from calib.results.result import Result
from calib.text import place

_MOST_ROWS = 24


def tables(result: Result) -> list[tuple[str, str, Table]]:
    if not result.check:
        return []
    check, several = result.check, len(result._inputs.study.regions or ()) > 1

    def name(label: str, entry: dict[str, Any]) -> str:
        where = f", {place(entry['region'])}" if several and entry["region"] else ""
        return "✗ " * entry["objects"] + label[0].upper() + label[1:] + where

    def replicated(side: dict[str, float] | None) -> Estimate | str:
        if side is None:
            return ""
        return Estimate(f"p = {side['p']:.2g}", f"{_figure(side['lower'])} to {_figure(side['upper'])}")

    departures = Table(
        ["Outcome", "Twin", "Simulator", "Difference"],
        [
            [
                name(d["label"], d),
                _figure(d["twin"]),
                _figure(d["simulator"]),
                Estimate(f"{d['error']:+.1%}", f"± {d['monte_carlo_error']:.1%}"),
            ]
            for d in check["departures"]
        ],
    )
    # Residual autocorrelation has a table of its own.
    others = [
        test for test in check["statistics"] if test["statistic"] != AUTOCORRELATION or "sensitivity" not in check
    ]
    tests = sorted(others, key=deciding_p)[:_MOST_ROWS]
    features = Table(
        ["Feature", "Observed", "Twin", "Simulator"],
        [
            [
                name(f"{t['data']}: {t['statistic']}", t),
                _figure(t["observed"]),
                replicated(t.get("twin")),
                replicated(t.get("simulator")),
            ]
            for t in tests
        ],
    )
    covered = Table(
        ["Data", "Predicted by", "Inside 50% interval", "Inside 95% interval"],
        [
            [c["data"], f"the {c['source']}", f"{c['inside_50']:.0%}", f"{c['inside_95']:.0%}"]
            for c in check["coverage"]
        ],
    )
    found = [
        (
            "Twin against simulator",
            f"Means over the draws, with the Monte Carlo error. ✗ marks a difference over {MOST_DEPARTURE:.0%}.",
            departures,
        ),
        (
            "Posterior predictive check",
            f"The {len(tests)} most surprising of {len(others)} features. p is how often the "
            "model's own data are at least as extreme, and under it is their 95% range. "
            f"✗ marks a p under {SMALL_P}: the simulator's, if it has one. "
            "All are in check.json.",
            features,
        ),
        ("Interval coverage", "Small counts fall inside more often than the interval's name says.", covered),
        *diagnostics.tables(result),
    ]
    return [entry for entry in found if entry[2].rows]


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def plates(result: Result) -> Iterator[Plate]:
    if result._simulated is None:
        return
    if "epidemic" in result._simulated:
        keys = [Key("line", BLUE, "Simulator"), Key("band", BLUE, "Its 95% interval"), Key("dash", INK, "Twin")]
        caption = "Medians, as a share of the population. The two are the same until the simulator takes over."
        plate = Plate("Daily infections", caption, keys)
        infections = result._simulated["epidemic"]["infections"]
        for region in infections["region"].to_numpy():
            twin = result.posterior["ever_infected"].sel(region=region).diff("date")
            with plate.panel(place(region), bottom_inches=0.3) as axes:
                drawing.band(axes, infections["date"], drawing.quantiles(infections.sel(region=region).to_numpy()))
                axes.plot(twin["date"], np.median(twin, axis=(0, 1)), "--", color=INK, linewidth=1)
                axes.set_ylim(0, None)
                drawing.percent_axis(axes.yaxis)
                drawing.date_axis(axes)
        yield plate
    for plate in data_plates(result, result._simulated["predictive"].to_dataset(), "the simulator"):
        plate.title += ", against the simulator"
        yield plate
