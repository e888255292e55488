"""Whether the files of a result agree with each other, for one that was written with no seal."""

from pathlib import Path

import numpy as np

from calib.results.result import Result
from calib.results.seals import broken


def check_consistency(result: Result, folder: Path) -> None:
    def refuse(name: str, cause: str) -> None:
        raise broken(folder / name, folder / "run.json", f"{cause}, so one of them is damaged or of another fit")

    # An excerpt of the draws has far fewer than the summary's effective ones, and other means.
    is_thinned = 5 * result.posterior.sizes["chain"] * result.posterior.sizes["draw"] < result.summary["ess_bulk"].max()
    rows = dict(list(result.summary.groupby("quantity")))
    for name, draws in result.posterior.items():
        means = draws.mean(("chain", "draw"), skipna=False).to_numpy().ravel()
        given = rows[name]["mean"].to_numpy(float) if name in rows else np.zeros(0)
        if given.shape != means.shape or not (is_thinned or np.allclose(given, means, 1e-3, 1e-6, equal_nan=True)):
            refuse("summary.csv", f"its {name} is not that of posterior.nc")
    observed = result.inference_data["observed_data"]
    for dataset in (each for each in result._inputs.datasets if each.is_dated and not each.declared):
        table = dataset.rows
        counts = table.get("count", table.get("positive")).to_numpy()
        middles = (counts + table.get("count_at_most", counts)) // 2
        if dataset.key not in observed or not np.array_equal(observed[dataset.key], middles):
            refuse(f"inputs/{dataset.key}.csv", "it does not hold the data that posterior.nc was fitted to")
