"""R-hat, effective sample size and divergences, and the verdict that they lead to."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from calib.inference.chains import MAX_TREE_DEPTH
from calib.inference.mixing import r_hat_and_ess
from calib.study.schema import Sampler

MOST_R_HAT = 1.01
LEAST_ESS = 400
MOST_DIVERGENT = 0.001
MOST_SOLVER_ERROR = 0.005
_CELLS_AT_ONCE, _THREADS = 16, 2


@dataclass(frozen=True)
class Verdict:
    """Figures are the worst over every reported quantity and sampled coordinate. None means undefined."""

    converged: bool
    max_r_hat: float | None
    min_ess_bulk: float | None
    divergences: int
    solver_error: float | None
    problems: list[str]
    advice: list[str]


def is_constant(draws: np.ndarray) -> np.ndarray:
    """Over the first two axes, to within rounding."""
    return np.ptp(draws, axis=(0, 1)) <= 1e-10 * np.abs(draws).max(axis=(0, 1))


def convergence(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rank-normalised split R-hat and bulk ESS of `draws[chain, draw, cell]`, or NaN where they are undefined."""
    r_hat, ess = np.full((2, draws.shape[2]), np.nan)
    usable = np.isfinite(draws).all(axis=(0, 1)) & ~is_constant(np.nan_to_num(draws))
    if usable.any() and draws.shape[1] >= 4:
        cells = np.moveaxis(draws, 2, 0)[usable].astype(float, copy=False)
        with ThreadPoolExecutor(_THREADS) as threads:
            found = threads.map(r_hat_and_ess, np.array_split(cells, -(-len(cells) // _CELLS_AT_ONCE)))
            r_hat[usable], ess[usable] = np.hstack(list(found))
    return r_hat, ess


def is_mendable(r_hat: float | None, ess: float | None, factor: float) -> bool:
    """Whether the chains fall short, and might not if they were `factor` times as long."""
    if r_hat is None or ess is None or not (r_hat > MOST_R_HAT or ess < LEAST_ESS):
        return False
    # A short run's ESS is itself rough, and one long stay in a tail can halve it twice over.
    return factor > 1 and ess * factor >= LEAST_ESS / 4


def judge(
    names: list[str],
    r_hat: np.ndarray,
    ess: np.ndarray,
    stats: dict[str, np.ndarray],
    sampler: Sampler,
    solver_advice: str = "",
) -> Verdict:
    """`names` label the quantities that ought to vary, so an undefined diagnostic is a failure."""
    problems, advice = [], []
    draws = stats["diverging"].shape[1]
    worst, least = int(np.argmax(r_hat)), int(np.argmin(ess))  # both stop at the first NaN
    if sampler.chains < 2:
        problems.append("With one chain there is nothing to compare it with, so R-hat is undefined.")
        advice.append("Run four chains: --chains 4.")
    elif np.isnan(r_hat[worst]):
        problems.append(f"The draws of {names[worst]} are stuck or not finite.")
        advice.append("Look for a prior or a fixed value that the data contradict.")
    elif r_hat[worst] > MOST_R_HAT:
        problems.append(f"The chains disagree: R-hat is {r_hat[worst]:.4f} for {names[worst]}, above {MOST_R_HAT}.")
    if ess[least] < LEAST_ESS:
        problems.append(f"There are too few effective draws: {ess[least]:.0f} for {names[least]}, under {LEAST_ESS}.")
    if r_hat[worst] > MOST_R_HAT or ess[least] < LEAST_ESS:
        factor = np.clip(2 * LEAST_ESS / np.nan_to_num(ess[least], nan=1), 2, 5)
        advice.append(f"Run longer: --draws {max(1000, int(round(factor * draws, -2)))}.")
    if r_hat[worst] > 1.1 and draws >= 200:
        advice.append(
            "If R-hat stays this high, the data may allow different explanations. Add serology or household "
            "data, or narrow the prior of the quantity named."
        )
    divergences, total = int(stats["diverging"].sum()), stats["diverging"].size
    if divergences > MOST_DIVERGENT * total:
        problems.append(
            f"{divergences} of {total} steps diverged, more than {MOST_DIVERGENT:.1%}, so the draws may be biased."
        )
        advice.append(
            f"Take smaller steps: target_accept = {max(0.95, (1 + sampler.target_accept) / 2):.3g} under [sampler]. "
            "If they remain, look for a prior that the data contradict."
        )
    if problems and (stats["tree_depth"] >= MAX_TREE_DEPTH).mean() > 0.1:
        advice.append("Many steps hit the length limit. Fix parameters that the data cannot tell apart.")
    solver_error = float(np.quantile(stats["solver_error"], 0.99)) if "solver_error" in stats else None
    if solver_error is not None and not solver_error <= MOST_SOLVER_ERROR:
        problems.append(
            f"The solver's error in daily infections reaches {solver_error:.1%}, above {MOST_SOLVER_ERROR:.1%}."
        )
        advice.append(solver_advice)
    return Verdict(
        not problems, _figure(r_hat[worst]), _figure(ess[least]), divergences, _figure(solver_error), problems, advice
    )


def _figure(value: float | None) -> float | None:
    return float(value) if value is not None and np.isfinite(value) else None
