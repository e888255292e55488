"""Each twin against its simulator, as the table of its card.

    python benchmarks/twins.py school

Every named scenario is run as it stands, and with the transmission parameters at 0.5 and 1.5 times their values.
"""

import sys

import jax
import numpy as np

from calib.execution import Job, open_executor
from calib.models.network.definition import definition_of
from calib.models.network.parts import network_simulator, network_twin
from calib.models.network.runs import run_many
from calib.models.network.setup import central_setup
from calib.runtime import compiled, float64, fuse_small_loops

FACTORS = (0.5, 1, 1.5)
# The transmission parameters, the runs, and settings under which to repeat the table for some outcomes.
PLANS = {
    "bubbles": (["tau_h", "epsilon"], 10_000, {"calibration": "sar40"}, ["R"]),
    "school": (["beta_h"], 20_000, None, []),
    "classroom": (["transmission"], 20_000, {"index_case": "yes"}, ["R_index"]),
    "clusters": (["transmission"], 20_000, None, []),
}
ABSOLUTE = {"R"}


def errors(model, scenario, given, runs=None):
    """By outcome: [factor, (the simulator's mean, the twin's error, its error with no correction)]."""
    definition, (varied, usual_runs, *_) = definition_of(model), PLANS[model]
    setup = central_setup(definition.settings(definition.scenario(scenario), given, "benchmark"), {})
    twin = network_twin(model, setup)

    def scaled(factor):
        return setup.changed(**{name: setup[name] * factor for name in varied})

    def both(factor):
        # The second shares the first's solution, since the compiler finds them equal.
        at = scaled(factor)
        return twin.outcomes(at), twin.outcomes(at.changed(twin_correction="no"))

    solve, found = compiled(both, np.ones(())), {}
    for factor in FACTORS:
        means = run_many(network_simulator(model, scaled(factor), 0), runs or usual_runs).outcomes.mean()
        forms = jax.device_get(solve(np.array(float(factor))))
        for name in (name for name in definition.content["twin"]["tolerance"] if name in forms[0]):
            gaps = [(form[name] - means[name]) / (1 if name in ABSOLUTE else means[name]) for form in forms]
            found.setdefault(name, []).append([means[name], *gaps])
    return {name: np.array(rows) for name, rows in found.items()}


def main(model):
    fuse_small_loops()
    definition, (_, _, other, of_other) = definition_of(model), PLANS[model]
    names = definition.content["scenarios"]["names"]

    def row(scenario):
        found = {definition.outcomes[name].label: (name, each) for name, each in errors(model, scenario, {}).items()}
        if other:
            more, setting = errors(model, scenario, other), "=".join(*other.items())
            found |= {f"{definition.outcomes[name].label}, `{setting}`": (name, more[name]) for name in of_other}
        return found

    def write(name, error):
        return (
            f"{error:+.3f}"
            if name in ABSOLUTE
            else f"{100 * error:+.0f}"
            if abs(error) >= 0.095
            else f"{100 * error:+.1f}"
        ).replace("-", "−")

    def in_doubles(name):
        with float64():
            return row(name)

    with open_executor() as executor:
        rows = dict(zip(names, executor.map(Job(lambda: in_doubles, in_threads=True), names), strict=True))
    columns = [label for label, (_, first) in rows[names[0]].items() if np.abs(first[:, 1]).max() > 1e-9]
    print("| scenario | " + " | ".join(columns) + " |\n" + "|---" * (1 + len(columns)) + "|")
    for scenario, found in rows.items():
        cells = (" / ".join(write(found[label][0], error) for error in found[label][1][:, 1]) for label in columns)
        print(f"| `{scenario}` | " + " | ".join(cells) + " |")
    for title, form in (("worst", 1), ("worst with no correction", 2))[
        : 1 + ("twin_correction" in definition.parameters)
    ]:
        every = {label: np.concatenate([found[label][1][:, form] for found in rows.values()]) for label in columns}
        cells = (write(rows[names[0]][label][0], max(every[label], key=abs)) for label in columns)
        print(f"| **{title}** | " + " | ".join(cells) + " |")


if __name__ == "__main__":
    main(sys.argv[1])
