"""The report of `calib simulate`: scenarios side by side."""

import math
from collections.abc import Iterator

from calib.analyses.assumptions import Assumption
from calib.analyses.formatting import Estimate, with_error
from calib.analyses.simulation.network_runs import Comparison, Simulated
from calib.reporting.figures import simulation
from calib.reporting.figures.networks import networks
from calib.reporting.layout import Table, template
from calib.version import __version__


def render_simulation(comparison: Comparison) -> str:
    definition, first = comparison.definition, comparison.scenarios[0]
    runs, shared = len(first.runs.outcomes), first.runs.runs_sharing_a_network
    others = [name for name, outcome in definition.outcomes.items() if not outcome.headline]
    return template("simulation.html").render(
        definition=definition,
        runs=runs,
        too_few_runs=comparison.has_too_few_runs,
        seed=comparison.seed,
        version=__version__,
        networks=math.ceil(runs / shared) if shared > 1 else None,
        scenarios=[each.case.scenario for each in comparison.scenarios],
        headline=headline_table(comparison),
        others=[_means(comparison, others[at : at + 5]) for at in range(0, len(others), 5)],
        plates=[
            *networks(comparison),
            *simulation.plates(comparison),
            *simulation.personal_risk(comparison),
            *simulation.sensitivity(comparison),
        ],
        parameters=list(_parameters(comparison)),
    )


def headline_table(comparison: Comparison) -> Table:
    return _means(comparison, [name for name, outcome in comparison.definition.outcomes.items() if outcome.headline])


def _means(comparison: Comparison, names: list[str]) -> Table:
    outcomes = comparison.definition.outcomes

    def cell(each: Simulated, name: str) -> Estimate | None:
        return with_error(each.mean(name), each.error(name), percent=outcomes[name].percent)

    return Table(
        ["Scenario", *(outcomes[name].label for name in names)],
        [[each.case.scenario.name, *(cell(each, name) for name in names)] for each in comparison.scenarios],
    )


def _parameters(comparison: Comparison) -> Iterator[Assumption]:
    for name, parameter in comparison.definition.parameters.items():
        values = list(dict.fromkeys(each.case.setup[name] for each in comparison.scenarios))
        default = parameter.read(parameter.default, name)
        source = parameter.source if values == [default] else "Set by the scenarios or for this comparison"
        written = (value if isinstance(value, str) else f"{value:g}" for value in values)
        yield Assumption(name, parameter.meaning, " / ".join(written), source)
