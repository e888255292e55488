"""From a fit's arrays to a labelled result with a verdict."""

import platform
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from calib.inference import warm_start
from calib.inference.diagnostics import Verdict, convergence, is_constant, is_mendable, judge
from calib.inference.fitting import Fit
from calib.models.protocol import SOLVER_ERROR
from calib.observations.joint import Joint
from calib.progress import Progress
from calib.results.folder import RESULT_FORMAT, record_of
from calib.results.result import Result
from calib.results.summary import row_names, summarise

_SAMPLE = ("chain", "draw")
_LEADING = (
    "beta_h",
    "sar_final",
    "sar_first_generation",
    "escape_household",
    "compliance",
    "R0",
    "R",
    "growth_rate",
    "generation_days",
    "serial_interval_days",
    "incubation_days",
)
"""First in the summary, and there even when the study fixes them."""
_MOST_POINTWISE_HOUSEHOLDS = 5000
_PACKAGES = ("jax", "jaxlib", "numpyro", "numpy", "scipy", "pandas", "arviz-stats")


def assemble(joint: Joint, fits: Iterable[Fit], progress: Progress) -> Result:
    """Of the first fit that has enough draws of every quantity, or that more would not mend."""
    for fit in fits:
        with progress.task("Summarising"):
            result = _result_of(joint, fit)
        if not is_mendable(result._verdict.max_r_hat, result._verdict.min_ess_bulk, fit.room):
            break
    return result


def _result_of(joint: Joint, fit: Fit) -> Result:
    quantities = dict(fit.posterior.quantities)
    stats = dict(fit.samples.stats)
    if SOLVER_ERROR in quantities:
        stats[SOLVER_ERROR] = quantities.pop(SOLVER_ERROR)  # type: ignore[assignment]
    everything = _labelled(joint, quantities)
    # The prior tells a fixed value from a stuck chain.
    fixed = [
        name
        for name, draws in quantities.items()
        if is_constant(np.asarray(draws)).all() and is_constant(fit.prior[name]).all()
    ]
    constants = everything[fixed].isel(chain=0, draw=0, drop=True) if fixed else xr.Dataset()
    if fit.posterior.share_seen is not None:
        grid = {dim: everything[dim].to_numpy() for dim in ("date", "region")}
        constants["share_seen"] = xr.DataArray(fit.posterior.share_seen.mean(axis=(0, 1)), grid, list(grid))
    posterior = everything.drop_vars(fixed)
    not_daily = [name for name in map(str, posterior) if "date" not in posterior[name].dims]
    groups = {
        "posterior": posterior,
        "prior": _labelled(joint, {name: fit.prior[name] for name in not_daily}),
        "sample_stats": xr.Dataset({name: (_SAMPLE, values) for name, values in stats.items()}),
        "constant_data": constants,
        warm_start.GROUP: xr.Dataset(
            {"position": ((*_SAMPLE, "coordinate"), fit.samples.positions)}, {"coordinate": fit.coordinates}
        ),
        **_data_groups(joint, fit),
    }
    for name in ("sample_stats", "posterior_predictive", "log_likelihood", warm_start.GROUP):
        groups[name] = groups[name].assign_coords({dim: everything[dim] for dim in _SAMPLE})
    names = [name for name in _LEADING if name in quantities] + [
        name for name in map(str, posterior) if name not in _LEADING
    ]
    summary = pd.concat([summarise(everything[name]) for name in names], ignore_index=True)
    verdict = _verdict(joint, fit, summary, stats)
    return Result(xr.DataTree.from_dict(groups), summary, joint.inputs, _run_record(joint, fit, verdict))


def _labelled(joint: Joint, values: Mapping[str, Any]) -> xr.Dataset:
    dataset = xr.Dataset({name: (_SAMPLE + joint.dims.get(name, ()), draws) for name, draws in values.items()})
    coords = {dim: np.array(joint.coords.get(str(dim), range(size))) for dim, size in dataset.sizes.items()}
    if "date" in coords:
        coords["date"] = coords["date"].astype("datetime64[ns]")
    return dataset.assign_coords(coords)


def _data_groups(joint: Joint, fit: Fit) -> dict[str, xr.Dataset]:
    """Observed rows only: a masked row would count in LOO as a perfect prediction."""
    observed, predictive, pointwise = xr.Dataset(), xr.Dataset(), xr.Dataset()
    for key, stream in joint.streams.items():
        row = f"{key}.row"
        coords: dict[str, Any] = {row: np.arange(len(stream.observed))}
        for column, labels in stream.labels.items():
            coords[f"{key}.{column}"] = row, labels.to_numpy(None if labels.dtype.kind in "iM" else str)
        observed[key] = xr.DataArray(stream.observed, coords, (row,))
        predictive[key] = xr.DataArray(fit.replicates[key], coords, (*_SAMPLE, row))
        terms = np.asarray(fit.posterior.log_likelihood[key])
        if stream.repeats is None:
            pointwise[key] = xr.DataArray(terms, coords, (*_SAMPLE, row))
        elif stream.repeats.sum() <= _MOST_POINTWISE_HOUSEHOLDS:
            pointwise[key] = (*_SAMPLE, f"{key}.household"), np.repeat(terms, stream.repeats, axis=2)
    return {"observed_data": observed, "posterior_predictive": predictive, "log_likelihood": pointwise}


def _verdict(joint: Joint, fit: Fit, summary: pd.DataFrame, stats: dict[str, np.ndarray]) -> Verdict:
    # A cell with no diagnostics is a fixed one, unless it is not finite. Stuck chains show in the coordinates.
    judged = summary[summary["ess_bulk"].notna() | ~np.isfinite(summary["mean"])]
    r_hat, ess = convergence(fit.samples.positions)
    return judge(
        [*row_names(judged), *fit.coordinates],
        np.concatenate([judged["r_hat"], r_hat]),
        np.concatenate([judged["ess_bulk"], ess]),
        stats,
        joint.inputs.study.sampler,
        joint.inputs.model.defaults["fit"].get("solver_advice", ""),
    )


def _run_record(joint: Joint, fit: Fit, verdict: Verdict) -> dict[str, Any]:
    record = record_of(joint.inputs, RESULT_FORMAT)
    record["versions"] |= {"python": platform.python_version()} | {each: metadata.version(each) for each in _PACKAGES}
    return record | {
        "datasets": [dataset.key for dataset in joint.inputs.datasets],
        "seconds": dict(fit.seconds),
        "gradients": fit.samples.gradients,
        "draws": fit.samples.positions.shape[1],
        "restarts": 0,  # there are none, but programs read it
        "diagnostics": asdict(verdict),
        "discounted": [row for key, stream in joint.streams.items() for row in stream.discounted(*_by_draw(fit, key))],
    }


def _by_draw(fit: Fit, key: str) -> list[np.ndarray]:
    """A stream's expected values and log-likelihood, with the chains end to end."""
    return [
        np.reshape(each[key], (-1, *each[key].shape[2:]))
        for each in (fit.posterior.expected, fit.posterior.log_likelihood)
    ]
