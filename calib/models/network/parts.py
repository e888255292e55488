"""A network model's twin and simulator, from its folder here: `school.twin` has `SchoolTwin`, and so on."""

from pkgutil import resolve_name

from calib.models.network.runs import NetworkSimulator
from calib.models.network.setup import Setup
from calib.models.network.twin import NetworkTwin


def network_twin(name: str, setup: Setup) -> NetworkTwin:
    return resolve_name(f"{__package__}.{name}.twin:{name.capitalize()}Twin")(setup)


def network_simulator(name: str, setup: Setup, seed: int) -> NetworkSimulator:
    return resolve_name(f"{__package__}.{name}.simulator:{name.capitalize()}Simulator")(setup, seed)
