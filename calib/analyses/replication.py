"""Simulating a whole study, data and all, at given parameters."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from calib.analyses.household_study import (
    MOST_CONTACTS_SIMULATED,
    simulate_attack_rates,
    simulate_records,
    simulate_study,
)
from calib.likelihoods.attack_rates import AttackRateStream
from calib.likelihoods.counts import CountStream
from calib.likelihoods.final_sizes import FinalSizeStream, RecordStream
from calib.likelihoods.joint import Joint, Parameters
from calib.likelihoods.outbreaks import OutbreakStream
from calib.likelihoods.reproduction import ReproductionStream
from calib.likelihoods.surveillance import SurveillanceStream
from calib.models.protocol import GroupSimulator, Latent, Simulation, Values
from calib.results.result import Result
from calib.runtime import TRACING, compiled
from calib.study.schema import LineList

_LINE_LISTS_A_DRAW = 8
"""Only the simulator has onsets, and a small p-value needs over a thousand data sets."""


class Replicate(NamedTuple):
    data: dict[str, np.ndarray]
    """By stream. Attack rates of very many contacts are left out."""
    epidemic: Simulation | None
    onsets: dict[str, list[list[np.ndarray]]]
    """By line list: [data set][group][day]."""


def replicator(
    joint: Joint, example: Parameters, rng: np.random.Generator, runs: int = 40
) -> Callable[[Parameters, np.random.Generator], Replicate]:
    """Compiles for parameters shaped like `example`. Call it, and what it returns, in float64.

    `runs` is for a network model, whose outcomes are means over so many.
    """
    simulator = joint.twin.simulator(rng)
    if isinstance(simulator, GroupSimulator):
        simulator.runs = runs
    series = {key: stream for key, stream in joint.streams.items() if isinstance(stream, SurveillanceStream)}

    def prepare(parameters: Values) -> tuple[Latent, Any]:
        latent = joint.twin.latent(parameters)
        if latent.epidemic is not None:  # the simulator's infections take their place
            latent = latent._replace(
                epidemic=latent.epidemic._replace(infections=jax.numpy.zeros_like(latent.epidemic.infections))
            )
        return latent, simulator and simulator.prepare(parameters)

    def expect(own: dict[str, Values], latent: Latent) -> Values:
        return {key: stream.expect(own[key], latent) for key, stream in series.items()}

    prepared_at = compiled(prepare, example.twin)
    expected_at = compiled(expect, example.streams, prepared_at(example.twin)[0])

    def replicate(parameters: Parameters, rng: np.random.Generator) -> Replicate:
        latent, prepared = jax.device_get(prepared_at(parameters.twin))
        epidemic = simulator.run(prepared, rng) if simulator else None
        own = jax.tree.map(lambda each: np.asarray(each)[None], parameters.streams)

        def expected_from(infections: np.ndarray) -> Values:
            simulated = latent._replace(epidemic=latent.epidemic._replace(infections=infections))
            return expected_at(parameters.streams, simulated)

        shared = expected_from(epidemic.infections) if epidemic and epidemic.infections is not None else {}
        data, onsets = {}, {}
        for key, stream in joint.streams.items():
            expected: Any = shared.get(key)
            if isinstance(stream, FinalSizeStream):
                data[key] = simulate_study(stream, latent, rng)
            elif isinstance(stream, RecordStream):
                data[key] = simulate_records(stream, latent, rng)
            elif isinstance(stream, AttackRateStream) and stream.contacts.sum() <= MOST_CONTACTS_SIMULATED:
                data[key] = simulate_attack_rates(stream, latent, rng)
            elif not (epidemic and isinstance(simulator, GroupSimulator)):
                pass
            elif isinstance(stream, OutbreakStream):
                copies = _LINE_LISTS_A_DRAW if isinstance(stream.dataset.spec, LineList) else 1
                infected, days = simulator.outbreaks(prepared, np.tile(stream.sizes, copies), stream.least, rng)
                data[key], groups = infected[: len(stream.sizes)], len(stream.sizes)
                if copies > 1 and days:
                    onsets[key] = [days[first : first + groups] for first in range(0, len(days), groups)]
            elif isinstance(stream, CountStream):
                expected = expected_from(simulator.incidence(prepared, stream.people, rng))[key]
            elif isinstance(stream, ReproductionStream):
                expected = np.full(len(stream.observed), epidemic.simulator["R"][0])
            if expected is not None:
                data[key] = stream.replicate(own[key], np.asarray(expected)[None], rng)[0]
        return Replicate(data, epidemic, onsets)

    return replicate


def posterior_parameters(joint: Joint, result: Result, count: int) -> list[Parameters]:
    """Draws evenly spaced through the chains, rebuilt from the stored quantities."""
    with TRACING:
        names = jax.eval_shape(joint.central_parameters)

    def spaced(name: str, stream: str | None = None) -> np.ndarray:
        draws = result._draws(name)
        assert draws is not None, name
        if stream:
            draws = draws.sel({draws.dims[2]: joint.streams[stream].dataset.spec.name})
        flat = draws.to_numpy().reshape(-1, *draws.shape[2:])
        return flat[np.linspace(0, len(flat) - 1, count).round().astype(int)]

    twin = {name: spaced(name) for name in names.twin}
    own = {key: {name: spaced(name, key) for name in values} for key, values in names.streams.items()}
    return [Parameters(*jax.tree.map(lambda each, at=at: np.array(each[at]), (twin, own))) for at in range(count)]
