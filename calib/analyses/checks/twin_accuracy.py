"""Whether a fit's posterior lies where its twin is poor. A few runs of the simulator say."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from calib.analyses.simulation.replication import posterior_parameters
from calib.execution.programs import runnable
from calib.models.protocol import GroupSimulator
from calib.observations.joint import Joint
from calib.results.result import Result
from calib.runtime import float64

_CANDIDATES = 40


def twin_warnings(joint: Joint, result: Result) -> list[str]:
    """At the draws with a low, a middling and a high epidemic."""
    rng = np.random.default_rng([joint.inputs.study.sampler.seed, 2])
    with float64():
        simulator = joint.simulator(rng)
        if not isinstance(simulator, GroupSimulator):
            return []
        draws = [each.twin for each in posterior_parameters(joint, result, _CANDIDATES)]
        prepare = runnable(simulator.prepare, draws[0])
        ranked = sorted((jax.device_get(prepare(each)) for each in draws), key=lambda each: each.outcomes["infections"])
        chosen = [ranked[at] for at in (1, _CANDIDATES // 2, -2)]
        gaps = [gap for each in chosen for gap in simulator.gaps(each, rng).values()]
        emulator_error = max(map(simulator.emulator_error, chosen))
    poor = [gap for gap in gaps if abs(gap.twin - gap.simulator) > gap.tolerance * gap.simulator + 2 * gap.error + 1e-6]
    worst = {gap.label: gap for gap in sorted(poor, key=lambda gap: abs(gap.twin - gap.simulator) / (gap.twin + 1e-12))}
    tabulation = (
        f"The posterior lies where the twin's emulator is {emulator_error:.0%} from the twin itself, perhaps in the "
        "far tail of a prior. Centre the priors nearer to these estimates, and fit again."
    )
    biases = [
        f"The posterior lies where the twin is poor. It gives {gap.twin:.3g} for the {gap.label}, where the simulator "
        f"gives {gap.simulator:.3g}; it should be within {gap.tolerance:.0%}. Estimates that rest on this are biased. "
        "`calib scenarios` uses the simulator, at these same draws."
        for gap in worst.values()
    ]
    beyond = _beyond_verified(simulator.shown, joint, result)
    return beyond + [tabulation] * (emulator_error > simulator.most_emulator_error) + biases


def _beyond_verified(settings: Mapping[str, Any], joint: Joint, result: Result) -> list[str]:
    """By the medians of what was fitted, and the last day's of what has dates."""
    beyond = []
    for name, (low, high) in joint.inputs.model.defaults["twin"]["verified"].items():
        value = settings.get(name)
        if name in result.posterior:
            value = result.posterior[name].median(("chain", "draw")).to_numpy().ravel()[-1]
        if isinstance(value, int | float) and not low <= value <= high:
            beyond.append(f"{name} is {value:.3g}, {f'under {low:g}' if value < low else f'over {high:g}'}")
    opening = "This fit is outside the range in which the twin was verified against its simulator"
    return [f"{opening}: {'; '.join(beyond)}. Its intervals may be too narrow. Read the check."] * bool(beyond)
