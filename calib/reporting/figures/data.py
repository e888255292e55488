"""The data against what the fitted model predicts, in each of the shapes that they can take."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes

from calib.analyses.checks.posterior_predictive import coverage
from calib.observations.shapes import Figure, Panel
from calib.observations.stream import Stream
from calib.reporting.figures import drawing
from calib.reporting.figures.drawing import GREY, INK, INTERVAL, MEDIAN, OBSERVED, POINT, Key, Plate
from calib.results.result import Result

MOST_PANELS_BEFORE_A_FIT = 24
_MOST_TICKS = 17
_CENSORED = Key("block", GREY, "Censored: somewhere in this range")
_BAR = Key("block", "#c9ced3", "Observed")


def data_plates(result: Result, predictive: xr.Dataset, by: str = "the model") -> Iterator[Plate]:
    """`predictive` has replicates of the rows of the result's observed data."""
    for stream in (each for each in result._inputs.datasets if each.key in predictive):
        observed = result.inference_data["observed_data"][stream.key]
        labels = pd.DataFrame({str(name).rpartition(".")[2]: values for name, values in observed.coords.items()})
        data = np.vstack([observed, predictive[stream.key].to_numpy().reshape(-1, observed.size)])
        for at, figure in enumerate(stream.figures(labels, data)):
            yield data_plate(stream, figure, _coverage(data, by) * (at == 0), result._inputs.study.synthetic)


def prior_plate(stream: Stream, draws: np.ndarray, synthetic: bool) -> Plate:
    data = np.vstack([stream.observed, draws])
    return data_plate(stream, stream.figure(stream.labels, data), _coverage(data, "the prior"), synthetic, True)


def _coverage(data: np.ndarray, by: str) -> str:
    inside = round(coverage(data[0], data[1:], 0.95) * data.shape[1])
    return f"{inside:,} of {data.shape[1]:,} values lie in {by}'s 95% predictive interval."


def data_plate(stream: Stream, figure: Figure, caption: str, synthetic: bool, before_fit: bool = False) -> Plate:
    source = f" Source: {stream.spec.source}." if stream.spec.source else ""
    plate = Plate(stream.name + " (synthetic)" * synthetic, caption + source + figure.note)
    shown = figure.panels[: MOST_PANELS_BEFORE_A_FIT if before_fit else None]
    if len(shown) < len(figure.panels):
        plate.caption += f" The first {len(shown)} of {len(figure.panels):,} strata are drawn."
    for panel in shown:
        if figure.shape == "series":
            _series(plate, figure, panel, before_fit)
        else:
            (_outcomes if figure.shape == "outcomes" else _separate_values)(plate, figure, panel)
    return plate


def _date_axis(axes: Axes, figure: Figure, margin_days: int) -> None:
    dates, margin = [date for panel in figure.panels for date in panel.at], pd.Timedelta(days=margin_days)
    drawing.date_axis(axes, min(dates) - margin, max(dates) + margin)


def _series(plate: Plate, figure: Figure, panel: Panel, before_fit: bool) -> None:
    """What a prior predicts spans so much that it needs a log scale."""
    dates, observed, replicates = np.asarray(panel.at), panel.values[0], panel.values[1:]
    least, most = (observed, observed) if panel.bounds is None else panel.bounds
    for key in (OBSERVED, *[MEDIAN, INTERVAL] * bool(len(replicates)), *[_CENSORED] * bool((most > least).any())):
        plate.add_key(key)
    with plate.panel(panel.title, bottom_inches=0.3) as axes:
        if len(replicates):
            drawing.band(axes, dates, drawing.quantiles(replicates))
        axes.plot(dates[least == most], observed[least == most], "o", color=INK, markersize=2)
        axes.vlines(dates[most > least], least[most > least], most[most > least], color=GREY)
        drawing.count_axis(axes.yaxis)
        if len(replicates) and before_fit:
            axes.set_yscale("symlog", linthresh=min(np.abs(observed[observed != 0]), default=1), linscale=0.4)
            axes.yaxis.set_major_formatter(ticker.EngFormatter(sep=""))
        axes.set(ylabel=figure.y_label, ylim=(0 if observed.min() >= 0 else None, None))
        _date_axis(axes, figure, 2)


def _separate_values(plate: Plate, figure: Figure, panel: Panel) -> None:
    plate.keys, limits = [OBSERVED._replace(mark="ring"), POINT], drawing.quantiles(panel.values[1:])
    by_label = isinstance(panel.at, list)
    with plate.panel(panel.title, **drawing.row_layout(panel.at) if by_label else {"bottom_inches": 0.3}) as axes:
        if by_label:
            drawing.row_points(axes, panel.at, limits)
            axes.plot(panel.values[0], range(len(panel.at)), "o", color=INK, markersize=5, fillstyle="none")
        else:
            drawing.points(axes, panel.at, limits)
            axes.plot(panel.at, panel.values[0], "o", color=INK, markersize=4, fillstyle="none")
            axes.set_ylabel(figure.y_label)
            _date_axis(axes, figure, 5)
        if figure.shape == "proportion":
            (axes.set_xlim if by_label else axes.set_ylim)(0, None)
            drawing.percent_axis(axes.xaxis if by_label else axes.yaxis)


def _outcomes(plate: Plate, figure: Figure, panel: Panel) -> None:
    plate.keys, places = [_BAR, POINT], range(len(panel.at))
    with plate.panel(panel.title, height=1.9 if figure.panels[1:] else 2.4) as axes:
        axes.bar(places, panel.values[0], color=_BAR.colour, width=0.7)
        drawing.points(axes, places, drawing.quantiles(panel.values[1:]))
        shown = [at for at in places if len(places) <= _MOST_TICKS or panel.at[at] % (5 * -(-len(places) // 50)) == 0]
        axes.set_xticks(shown, [panel.at[at] for at in shown], fontsize=7 if len(places) > 6 else None)
        axes.set(xlabel=figure.x_label, ylabel=figure.y_label)
        axes.grid(axis="x", visible=False)
        drawing.count_axis(axes.yaxis)
