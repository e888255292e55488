"""A model and all of a study's data, as one NumPyro model."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpyro
from jax import Array

from calib.likelihoods.attack_rates import AttackRateStream
from calib.likelihoods.counts import WEEKDAYS, CountStream
from calib.likelihoods.final_sizes import FinalSizeStream
from calib.likelihoods.outbreaks import OutbreakStream
from calib.likelihoods.reproduction import ReproductionStream
from calib.likelihoods.serology import SerologyStream
from calib.likelihoods.stream import Stream
from calib.likelihoods.surveillance import SurveillanceStream
from calib.models import twin_builder
from calib.models.protocol import Latent, Ridged, Twin, Values
from calib.study.schema import AttackRates, Counts, GroupData, HouseholdData, Reproduction, Serology
from calib.tables.inputs import Dataset, Inputs


class Parameters(NamedTuple):
    twin: Values
    streams: dict[str, Values]


class Evaluation(NamedTuple):
    """All that is kept of one draw. The last three are by stream."""

    quantities: Values
    share_seen: Array | None
    """[day, region]: the most that any stream has yet seen of a day's infections."""
    own: dict[str, Values]
    log_likelihood: Values
    expected: Values


class Joint:
    def __init__(self, inputs: Inputs) -> None:
        self.twin = twin_builder(inputs.study.model, inputs.origin)(inputs)
        self.streams = {dataset.key: _stream(dataset, self.twin) for dataset in inputs.datasets}
        self.dims = dict(self.twin.dims)
        self.coords: dict[str, Sequence[Any]] = {**self.twin.coords, "weekday": WEEKDAYS}
        for stream in self.streams.values():
            self.dims |= stream.dims
            self.coords |= stream.coords
            for dim in {dims[0] for dims in stream.dims.values()}:
                self.coords[dim] = [*self.coords.get(dim, ()), stream.dataset.spec.name]
        data = [stream.dataset.spec.model_copy(update=stream.filled) for stream in self.streams.values()]
        filled = {**self.twin.filled, "parameters": self.twin.settings.as_written(), "data": data}
        study = inputs.study.model_copy(update=filled)
        self.inputs = replace(
            inputs,
            study=study,
            datasets=tuple(replace(dataset, spec=spec) for dataset, spec in zip(inputs.datasets, data, strict=True)),
            notices=[*inputs.notices, *_unstated_assumptions(inputs, self.twin)],
        )
        """With every default filled in."""

    def sample(self) -> Parameters:
        parameters = Parameters(self.twin.sample(), {})
        for key, stream in self.streams.items():
            with numpyro.handlers.scope(prefix=key, divider=": "):
                parameters.streams[key] = stream.sample()
        return parameters

    def reporting_sites(self) -> tuple[str, str] | None:
        """The sample sites of the epidemic's size and of case ascertainment, whose product is what cases show."""
        cases = [key for key, stream in self.streams.items() if stream.dataset.spec.kind == "cases"]
        return (self.twin.epidemic.size_site, f"{cases[0]}: ascertainment") if self.twin.epidemic and cases else None

    def ridge(self, parameters: Parameters) -> Array:
        """That of a `Ridged` twin."""
        assert isinstance(self.twin, Ridged)
        counts = {key: stream for key, stream in self.streams.items() if isinstance(stream, CountStream)}
        if not counts:
            return self.twin.ridge(parameters.twin, lambda _: jnp.zeros(()))
        steadiest = min(counts, key=lambda key: counts[key].dataset.spec.kind == "cases")
        return self.twin.ridge(
            parameters.twin, partial(counts[steadiest].infected_behind, parameters.streams[steadiest])
        )

    def central_parameters(self) -> Parameters:
        """Each prior's median, with no differences between regions or weekdays."""

        def centre(site: dict[str, Any]) -> Array:
            prior = site["infer"].get("prior")
            return jnp.broadcast_to(prior.quantile(0.5) if prior else site["fn"].mean, site["fn"].shape())

        return numpyro.handlers.substitute(self.sample, substitute_fn=centre)()

    def for_any_data(self) -> "Joint":
        """The same design, whose `model` and `log_likelihood` take other data as its streams replicate them."""
        other = copy.copy(self)
        other.streams = {key: stream.for_any_data() for key, stream in self.streams.items()}
        return other

    def model(self, data: Values | None = None) -> None:
        for key, total in self.totals(self.sample(), data).items():
            numpyro.factor(f"{key}: data", total)

    def totals(self, parameters: Parameters, data: Values | None = None) -> Values:
        """Each stream's whole log-likelihood."""
        return {
            key: terms.sum() if (repeats := self.streams[key].repeats) is None else repeats @ terms
            for key, terms in self.log_likelihood(parameters, data).items()
        }

    def log_likelihood(self, parameters: Parameters, data: Values | None = None) -> Values:
        return self._log_likelihood(parameters.streams, self.twin.latent(parameters.twin), data)

    def _log_likelihood(self, own: dict[str, Values], latent: Latent, data: Values | None) -> Values:
        if data is None:
            return {key: stream.log_likelihood(own[key], latent) for key, stream in self.streams.items()}
        return {key: stream.log_likelihood_of(data[key], own[key], latent) for key, stream in self.streams.items()}

    def evaluate(self, parameters: Parameters, data: Values | None = None) -> Evaluation:
        latent = self.twin.latent(parameters.twin)
        own = parameters.streams
        quantities = parameters.twin | self.twin.derive(parameters.twin)
        for name in dict.fromkeys(name for values in own.values() for name in values):
            quantities[name] = jnp.stack([own[key][name] for key in self.streams if name in own[key]])
        share_seen = None
        if latent.epidemic is not None and "date" in self.coords:
            dated = {key: stream for key, stream in self.streams.items() if isinstance(stream, SurveillanceStream)}
            share_seen = jnp.stack([dated[key].share_seen(own[key], latent.epidemic) for key in dated]).max(axis=0)
        return Evaluation(
            quantities,
            share_seen,
            own,
            self._log_likelihood(own, latent, data),
            {key: stream.expect(own[key], latent) for key, stream in self.streams.items()},
        )


def _stream(dataset: Dataset, twin: Twin) -> Stream:
    if isinstance(dataset.spec, Counts | Serology):
        assert twin.epidemic is not None
        return (CountStream if isinstance(dataset.spec, Counts) else SerologyStream)(dataset, twin.epidemic)
    if isinstance(dataset.spec, GroupData):
        return OutbreakStream(dataset, twin.group_sizes)
    if isinstance(dataset.spec, Reproduction):
        return ReproductionStream(dataset)
    return (AttackRateStream if isinstance(dataset.spec, AttackRates) else FinalSizeStream)(dataset, twin.households)


def _unstated_assumptions(inputs: Inputs, twin: Twin) -> list[str]:
    """Defaults that move the answer, where the study did not choose."""
    notices = []
    for spec in inputs.study.data:
        if isinstance(spec, Serology) and None in (spec.sensitivity, spec.specificity):
            notices.append(
                f"{spec.name}: where `sensitivity` or `specificity` is not given, the test is taken as perfect."
            )
        if isinstance(spec, AttackRates) and spec.measure is None:
            notices.append(f"{spec.name}: `measure` is not given, so these are taken as final attack rates.")
        if isinstance(spec, HouseholdData) and getattr(spec, "design", None) == "index_case":
            symptoms_matter = bool({"asymptomatic_infectivity", "asymptomatic_days"} & set(twin.settings.known))
            if symptoms_matter and spec.index_symptomatic is None:
                notices.append(
                    f"{spec.name}: `index_symptomatic` is not given, so index cases are taken as typical infections. "
                    "If they were found through symptoms, set it to true, or β^H will be biased."
                )
            elif spec.index_symptomatic and not symptoms_matter:
                notices.append(f"{spec.name}: this model has no symptoms, so `index_symptomatic` changes nothing.")
    return notices
