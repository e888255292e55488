"""Whether a fit's posterior lies where its twin is poor. A few runs of the simulator say."""

import jax
import numpy as np

from calib.analyses.replication import posterior_parameters
from calib.likelihoods.final_sizes import FinalSizeStream
from calib.likelihoods.joint import Joint
from calib.likelihoods.member_types import is_mixed
from calib.models.protocol import GroupSimulator
from calib.results.result import Result
from calib.runtime import compiled, float64

_CANDIDATES = 40
_MOST_SPLINE_ERROR = 0.02
_HIGH_ATTACK_RATE = 0.4


def ageless_warnings(joint: Joint, result: Result) -> list[str]:
    """A member of unknown age counts as an average person, who is infected more often than a mix of people would be."""
    attack_rate, children = (result._draws(name) for name in ("sar_final", "child_susceptibility"))
    if attack_rate is None or children is None:
        return []
    if attack_rate.median() < _HIGH_ATTACK_RATE or (abs(np.log(children.median(("chain", "draw")))) < 0.25).all():
        return []
    return [
        f"Most members in {stream.dataset.spec.name} have no age, and count as average people. With an attack rate "
        "this high and children this unlike adults, that puts household transmission too low. Give the members' ages."
        for stream in joint.streams.values()
        if isinstance(stream, FinalSizeStream)
        and not all(is_mixed(home.size, stream.groups, stream.frame) for home in stream.households)
        and sum(n * (2 * (home.tested[0] + home.untested[0]) - home.size) for home, n in stream.households.items()) > 0
    ]


def twin_warnings(joint: Joint, result: Result) -> list[str]:
    """At the draws with a low, a middling and a high epidemic."""
    rng = np.random.default_rng([joint.inputs.study.sampler.seed, 2])
    with float64():
        simulator = joint.twin.simulator(rng)
        if not isinstance(simulator, GroupSimulator):
            return []
        draws = [each.twin for each in posterior_parameters(joint, result, _CANDIDATES)]
        prepare = compiled(simulator.prepare, draws[0])
        ranked = sorted((jax.device_get(prepare(each)) for each in draws), key=lambda each: each.outcomes["infections"])
        chosen = [ranked[at] for at in (1, _CANDIDATES // 2, -2)]
        gaps = [gap for each in chosen for gap in simulator.gaps(each, rng).values()]
        spline_error = max(map(simulator.spline_error, chosen))
    poor = [gap for gap in gaps if abs(gap.twin - gap.simulator) > gap.tolerance * gap.simulator + 2 * gap.error + 1e-6]
    worst = {gap.label: gap for gap in sorted(poor, key=lambda gap: abs(gap.twin - gap.simulator) / (gap.twin + 1e-12))}
    tabulation = (
        f"The posterior lies where the twin's spline is {spline_error:.0%} from the twin itself, perhaps in the far "
        "tail of a prior. Centre the priors nearer to these estimates, and fit again."
    )
    return [tabulation] * (spline_error > _MOST_SPLINE_ERROR) + [
        f"The posterior lies where the twin is poor. It gives {gap.twin:.3g} for the {gap.label}, where the simulator "
        f"gives {gap.simulator:.3g}; it should be within {gap.tolerance:.0%}. Estimates that rest on this are biased. "
        "`calib scenarios` uses the simulator, at these same draws."
        for gap in worst.values()
    ]
