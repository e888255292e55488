"""The random walk in the log odds of compliance, on top of the levels of its periods."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array

from calib.errors import problem
from calib.models.protocol import Values
from calib.models.walks import Knots, continued, draw_walk
from calib.study.parameters import Settings, known_parameters
from calib.study.priors import Prior
from calib.study.schema import ComplianceWalk
from calib.tables.inputs import Inputs

WALK, LEVELS = "compliance_walk", "compliance_before_walk"


def shifted(compliance: Array, log_odds: Array) -> Array:
    """It leaves 0 and 1 where they are."""
    raised = compliance * jnp.exp(log_odds)
    return raised / (1 - compliance + raised)


class Walk:
    """A fit that has none gets one for the days after its end, with the default spreads."""

    def __init__(self, inputs: Inputs, days: int) -> None:
        study, where = inputs.study, f"{inputs.origin}, [compliance_walk]"
        assert study.start and study.regions
        section, known = study.compliance_walk or ComplianceWalk(), known_parameters("household_ode", WALK)
        self.is_fitted = study.compliance_walk is not None
        if self.is_fitted and not study.compliance:
            remedy = "Add the [[compliance]] period in which distancing began, or start later with [initial]."
            raise problem(where, "compliance is 0 throughout, so it has nowhere to walk from", remedy)
        self._settings = Settings(known, section.model_dump(include=set(known), exclude_none=True), where)
        self.filled = section.model_copy(update=self._settings.as_written()) if self.is_fitted else None
        self._regions = len(study.regions)
        reached = [max((period.reached - study.start).days, 0) for period in study.compliance]
        self.knots = Knots(reached[0] if self.is_fitted else days - 1, section.step_days, days)
        ends = [*((period.ramp_start - study.start).days for period in study.compliance[1:]), days]
        self._periods = [
            np.arange(min(first, days - 1), min(max(end, first + 1), days))
            for first, end in zip(reached, ends, strict=False)
        ]

    def sample(self, levels: Array) -> Values:
        """With each period's mean compliance, which is what users and household studies mean by it."""
        walk, spreads = jnp.zeros((self._regions, self.knots.count)), {}
        for name in self._spreads:
            site, rows = (WALK, 1) if name == "spread" else (f"{WALK} by region", self._regions)
            label = f"{WALK}_{name}"
            part, spreads[label] = draw_walk(site, label, self._settings[name], rows, self.knots.count)
            walk += part
        means = [
            shifted(levels[:, at, None], walk @ self.knots.weights(days)).mean(axis=1)
            for at, days in enumerate(self._periods)
        ]
        return spreads | {WALK: walk, LEVELS: levels, "compliance": jnp.stack(means, axis=1)}

    def by_day(self, walk: Array) -> Array:
        return walk @ self.knots.weights(np.arange(self.knots.days))

    def future(self, draws: Mapping[str, np.ndarray], rng: np.random.Generator | None) -> np.ndarray:
        """[draw, region, knot]"""
        count = len(draws["beta_h"])
        walk = np.asarray(draws.get(WALK, np.zeros((count, self._regions, 0))))
        steps = np.zeros((count, self._regions, self.knots.count - walk.shape[2]))
        for name in self._spreads if rng else ():
            assert rng
            spread, setting = draws.get(f"{WALK}_{name}"), self._settings[name]
            if spread is None:
                spread = setting.in_scipy().rvs(count, rng) if isinstance(setting, Prior) else np.full(count, setting)
            rows = 1 if name == "spread" else self._regions
            steps += spread[:, None, None] * rng.standard_normal((count, rows, steps.shape[2]))
        return continued(walk, steps)

    @property
    def _spreads(self) -> tuple[str, ...]:
        return ("spread", "regional_spread") if self._regions > 1 else ("spread",)
