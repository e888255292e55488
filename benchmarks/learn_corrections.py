"""Learn a twin's correction from its simulator, and write models/MODEL.correction.json.

    python benchmarks/learn_corrections.py school

Run it again after any change to the twin or the simulator. The settings are drawn at random, so the named scenarios
at their own values, on which benchmarks/twins.py measures the errors, are not among them.
"""

import json
import sys
from itertools import product

import jax
import numpy as np

from calib.bundled import bundled
from calib.models.network.correction import features, plan_of
from calib.models.network.definition import definition_of
from calib.models.network.parts import network_simulator, network_twin
from calib.models.network.runs import monte_carlo_error
from calib.models.network.setup import central_setup
from calib.runtime import compiled, float64, fuse_small_loops

SHAPES, POINTS_A_SHAPE, RUNS, CENTRES = 36, 12, 3000, 90


def bubbles(number, rng):
    names = definition_of("bubbles").content["scenarios"]["names"]
    ranges = {"tau_h": (0.06, 1.6), "epsilon": (0.35, 2.2), "bubble_ratio": (0.2, 1)}
    return names[number % len(names)], {"runs_per_pruning": 300}, ranges


def school(number, rng):
    allocation = rng.choice(["random", "random", "siblings", "alternating"])
    scenario = f"{round(np.exp(rng.uniform(np.log(6), np.log(36))))}-{rng.integers(1, 4)}-{allocation}-high"
    ranges = {"beta_h": (0.04, 0.22), "alpha_c": (0.12, 1.3), "immune_share": (0.03, 0.2), "alpha_o": (0.001, 0.006)}
    return scenario, {"rooms": int(rng.choice([3, 4, 5, 5, 6, 8]))}, ranges


def classroom(number, rng):
    names = definition_of("classroom").content["scenarios"]["names"]
    shape = {"pupils": int(rng.integers(16, 37)), "index_case": "yes" if number // len(names) % 3 else "no"}
    ranges = {"transmission": (0.008, 0.16), "community_incidence": (1e-4, 2e-3), "detection": (0.5, 0.9)}
    return names[number % len(names)], shape, ranges


def clusters(number, rng):
    wave, childcare = rng.choice(["wave1", "wave2", "wave2"]), rng.choice(["households", "clusters", "grandparents"])
    ranges = {"transmission": (0.015, 0.12)} | ({"extra_chance": (0.06, 0.15)} if wave == "wave2" else {})
    return f"{wave}-{childcare}-extra", {"households": 3 * int(rng.integers(7, 14))}, ranges


SETTINGS = {"bubbles": bubbles, "school": school, "classroom": classroom, "clusters": clusters}


def examples(model, part, rng):
    """Features, and by outcome the log ratio and its Monte Carlo error."""
    definition, plan = definition_of(model), plan_of(model, part)
    shapes = SHAPES * (2 if (model, part) == ("classroom", "outcomes") else 1)  # it has twelve distinct policies
    for number in range(shapes):
        scenario, shape, ranges = SETTINGS[model](number, rng)
        setup = central_setup(definition.settings(definition.scenario(scenario), shape, "learning"), {})
        size = setup.count("pupils") + 1 if part == "spread" else 0
        if size:
            group = network_twin(model, setup).group(size)
            setup, ranges = setup.changed(**group), {name: ranges[name] for name in ranges if name not in group}
        twin = network_twin(model, setup)

        def evaluate(values, setup=setup, twin=twin, size=size):
            at = setup.changed(**values)
            raw = twin.raw_spread(at, size) if size else twin.raw_outcomes(at)
            return features(plan, at, raw), raw

        run = compiled(evaluate, dict.fromkeys(ranges, np.ones(())))
        for _ in range(POINTS_A_SHAPE):
            values = {name: np.exp(rng.uniform(*np.log(limits))) for name, limits in ranges.items()}
            point, raw = jax.device_get(run(jax.tree.map(np.array, values)))
            batch = network_simulator(model, setup.changed(**values), int(rng.integers(2**31))).run(0, RUNS)
            runs = {name: each.astype(float) for name, each in batch.outcomes.items()}
            if size:
                others = twin.infected_in_group(batch, size) - 1.0
                none = max(np.mean(others == 0), 1 / RUNS)
                # Linearised about its mean, which gives the hazard its error too.
                runs = {"others": others, "hazard": -np.log(none) - ((others == 0) - none) / none}
            ratios = {
                name: (
                    np.log(np.nanmean(runs[name]) / raw[name]),
                    monte_carlo_error(runs[name]) / np.nanmean(runs[name]),
                )
                for name in plan["corrects"]
                if name in raw and np.nanmean(runs[name]) > 0
            }
            yield number, point, ratios
        print(f"{part}: {number + 1} of {shapes}, {scenario}", file=sys.stderr)


def learn(plan, shapes, points, ratios, rng):
    """Ridge regression on bumps. Their width and the penalty are those that best predict shapes left out."""
    shapes, points = np.array(shapes), np.array(points)
    centres = points[rng.choice(len(points), CENTRES, replace=False)].round(3)
    targets = {name: np.array([each.get(name, (0, np.inf)) for each in ratios]).T for name in plan["corrects"]}

    def fitted(design, penalty, used):
        solved = {}
        for name, (ratio, error) in targets.items():
            weight = used / (error**2 + 0.01**2)
            normal = design.T @ (design * weight[:, None]) + penalty * np.eye(CENTRES)
            solved[name] = np.linalg.solve(normal, design.T @ (weight * ratio))
        return solved

    trials = []
    for width, penalty in product((1.5, 2, 3, 4), (0.3, 3, 30, 300)):
        widths = (width * np.maximum(points.std(axis=0), 1e-3)).round(4)
        design = np.exp(-0.5 * (((points[:, None] - centres) / widths) ** 2).sum(axis=2))
        misses = [
            ((design @ weights - targets[name][0]) ** 2 / (targets[name][1] ** 2 + 0.02**2))[shapes % 7 == fold].sum()
            for fold in range(7)
            for name, weights in fitted(design, penalty, shapes % 7 != fold).items()
        ]
        trials.append((sum(misses), width, penalty, widths, design))
    _, width, penalty, widths, design = min(trials, key=lambda trial: trial[0])
    print(f"Width {width} and penalty {penalty}", file=sys.stderr)
    weights = {name: each.round(5).tolist() for name, each in fitted(design, penalty, shapes >= 0).items()}
    return {"centres": centres.tolist(), "widths": widths.tolist(), "weights": weights}


def main(model):
    fuse_small_loops()
    rng, learnt = np.random.default_rng(0), {}
    with float64():
        for part in ("outcomes", "spread"):
            if plan := plan_of(model, part):
                learnt[part] = learn(plan, *zip(*examples(model, part, rng), strict=True), rng)
    (bundled("models") / f"{model}.correction.json").write_text(json.dumps(learnt, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    main(sys.argv[1])
