"""`calib simulate bubbles`. The seed fixes the people and their bubbles, and each pruning serves many epidemics."""

import threading

import numpy as np
import pandas as pd
from scipy import stats

from calib.models.network.bubbles import links, pairing
from calib.models.network.bubbles.days import by_day
from calib.models.network.bubbles.epidemic import FIRST_COUNTED_STEP, Network, epidemics
from calib.models.network.bubbles.population import fatality_of, population_of, trait_of
from calib.models.network.households import laid_out, neighbours
from calib.models.network.introductions import LAGS
from calib.models.network.random_numbers import Key, root_key
from calib.models.network.runs import Batch, Sketch
from calib.models.network.setup import Setup

R_STEP = 4
_PILOT_SEEDS, _PILOT_RUNS = 50, 100
_DRAWN_HOUSEHOLDS = 16
_POPULATION, _PAIRING, _PRUNING, _PILOT, _EPIDEMICS = range(5)


class BubblesSimulator:
    def __init__(self, setup: Setup, seed: int) -> None:
        self._setup, self._seed = setup, seed
        self._population = population = population_of(setup, root_key(seed, _POPULATION))
        first, self._home, self._class = laid_out(population.members)
        susceptibility, transmissibility = (
            trait_of(setup, population, trait)[self._class] for trait in ("susceptibility", "transmissibility")
        )
        if not susceptibility.any():
            raise setup.refusal("susceptibility", "nobody can be infected", "Give some class a value above 0.")
        self._people = links.People(first, susceptibility, transmissibility)
        self._fatality = fatality_of(setup, population)[self._class]
        self._weight = 1 / np.diff(first)[self._home] if setup["mean_field"] == "household" else np.ones(first[-1])
        planned, uptake, second = np.random.default_rng(root_key(seed, _PAIRING)).spawn(3)
        self._bubbles = [pairing.taken_up(pairing.bubbles_of(setup, population, planned), setup["uptake"], uptake)]
        if setup["non_adherence"]:
            self._bubbles.append(pairing.bubbles_of(setup, population, second, setup["non_adherence"]))
        self._layers = [links.partners_in(bubble) for bubble in self._bubbles]
        self.runs_sharing_a_network = setup.count("runs_per_pruning")
        self.batch_size = int(np.clip(25_000_000 // first[-1], 10, 250))
        self._pruned: dict[int, tuple[Network, int, float]] = {}
        self._lock = threading.Lock()

    def run(self, first: int, count: int) -> Batch:
        if term := self._setup.term:
            hits = self._setup["initial_incidence"] * term.community
            by_date = np.array([self.by_date(first + run, hits, 0 * hits) for run in range(count)])
            infections, _, onward = by_date.sum(axis=2).T
            return Batch({"onward_hits": onward / np.where(infections, infections, np.nan)}, by_date=by_date[:, :2])
        parts, share = [], self.runs_sharing_a_network
        for pruning in range(first // share, (first + count - 1) // share + 1):
            network, seeds, attack_rate = self._network(pruning)
            low, high = max(first, pruning * share), min(first + count, (pruning + 1) * share)
            key, steps = root_key(self._seed, _EPIDEMICS), self._setup.count("generations")
            cumulative, deaths, times = epidemics(key, low, high - low, network, seeds, steps)
            parts.append((cumulative, deaths, np.full(high - low, attack_rate), times[None]))
        cumulative, deaths, attack_rates, times = map(np.concatenate, zip(*parts, strict=True))
        people, new = len(self._home), np.diff(cumulative, prepend=0)
        with np.errstate(invalid="ignore", divide="ignore"):
            by_generation = new[:, 1:] / new[:, :-1] * people / (people - cumulative[:, :-1])
        outcomes = {
            "R": by_generation[:, R_STEP - 1],
            "sar_first_generation": attack_rates,
            "infections": cumulative[:, -1],
            "deaths": deaths,
            "late_infections": new[:, FIRST_COUNTED_STEP:].sum(axis=1),
            "epidemic_size": cumulative[:, -1] / people,
            "seeds": cumulative[:, 0],
        }
        curves = {"R": np.column_stack([np.full(count, np.nan), by_generation]), "infections": new.astype(float)}
        return Batch(outcomes, curves, times.sum(axis=0))

    def by_date(self, run: int, hits: np.ndarray, feedback: np.ndarray) -> np.ndarray:
        """As in `by_day`. Each run prunes the network afresh."""
        mean, sd = self._setup["generation_days"], self._setup["generation_sd_days"]
        edges = np.concatenate([[0], np.arange(1, LAGS) + 0.5])
        generation = np.diff(stats.gamma.cdf(edges, (mean / sd) ** 2, scale=sd**2 / mean), prepend=0)
        return by_day(root_key(self._seed, _EPIDEMICS, run), self._prune(run)[0], generation, hits, feedback)

    def people(self) -> pd.DataFrame:
        names, size = self._population.names, np.diff(self._people.first)
        return pd.DataFrame(
            {
                "household": self._home + 1 if names is None else names[self._home],
                "household_size": size[self._home],
                "class": pd.Categorical.from_codes(self._class, self._population.labels),
                "in_bubble": (np.max(self._bubbles, axis=0) != pairing.ALONE)[self._home].astype(int),
            }
        )

    def sketch(self) -> Sketch:
        """Every link, before pruning."""
        small = BubblesSimulator(self._setup.changed(household_count=_DRAWN_HOUSEHOLDS), self._seed)
        bands, bubble = small._population.bands, small._bubbles[0]
        roles = small._population.labels
        if bands is not None:
            roles = ["Under 20" if band.high <= 20 else "70 or over" if band.low >= 70 else "Adult" for band in bands]
        everyone = small._people._replace(**dict.fromkeys(links.People._fields[1:], np.ones(len(small._home))))
        home, *between = small._links(everyone, 1e9, 1e9, 0)[0]
        kinds = dict(zip(("Household", "Bubble", "Second bubble"), (home, *between), strict=False))
        group = np.where(bubble == pairing.ALONE, -1 - np.arange(len(bubble)), bubble)
        return Sketch(small._home, group, [roles[each] for each in small._class], kinds)

    def _network(self, pruning: int) -> tuple[Network, int, float]:
        with self._lock:
            if pruning not in self._pruned:
                recent = {number: each for number, each in self._pruned.items() if abs(number - pruning) < 2}
                network, attack_rate = self._prune(pruning)
                self._pruned = recent | {pruning: (network, self._seeds(network, pruning), attack_rate)}
            return self._pruned[pruning]

    def _links(self, people: links.People, tau_h: float, tau_b: float, pruning: int) -> tuple[list[np.ndarray], int]:
        """The links kept in each layer, and how many there were at home."""
        setup, households = self._setup, np.arange(len(people.first))

        def prune(layer: int, partners: tuple[np.ndarray, np.ndarray], tau: float) -> tuple[np.ndarray, int]:
            key: Key = root_key(self._seed, _PRUNING, pruning, layer)
            return links.prune(key, people, *partners, tau, setup["dependence"] == "frequency")

        at_home, possible = prune(0, (households, households[:-1]), tau_h)
        between = [prune(1 + at, partners, tau_b)[0] for at, partners in enumerate(self._layers)]
        if setup["rewiring"] != "none":
            rng = np.random.default_rng(root_key(self._seed, _PRUNING, pruning))
            two_way = setup["rewiring"] == "pairs"
            between = [links.rewire(each, setup["rewired_share"], two_way, rng) for each in between]
        return [at_home, *between], possible

    def _prune(self, pruning: int) -> tuple[Network, float]:
        """The network, and the share of household links kept."""
        setup, people = self._setup, self._people
        kept, possible = self._links(people, setup["tau_h"], setup["tau_h"] * setup["bubble_ratio"], pruning)
        exposure = people.susceptibility * self._weight
        pressure = setup["epsilon"] * exposure.max() * people.transmissibility * self._weight / self._weight.sum()
        exposure /= exposure.max()
        first_link, recipients = neighbours(len(exposure), np.concatenate(kept))
        network = Network(first_link, recipients, exposure, exposure.cumsum(), pressure, self._fatality)
        return network, len(kept[0]) / possible if possible else np.nan

    def _seeds(self, network: Network, pruning: int) -> int:
        people, possible = len(network.exposure), int(np.count_nonzero(network.exposure))
        if not self._setup.is_word("seeds", "auto"):
            if (seeds := self._setup.count("seeds")) > possible:
                raise self._setup.refusal("seeds", f"only {possible:,} people can be infected", "Give fewer.")
            return seeds
        trial = int(np.clip(min(people // 400, possible), 1, _PILOT_SEEDS))
        pilot = epidemics(root_key(self._seed, _PILOT, pruning), 0, _PILOT_RUNS, network, trial, R_STEP - 1)[0]
        return int(np.clip(round(self._setup["infected_before_r"] * people * trial / pilot[:, -1].mean()), 1, possible))
