"""The models by name: calib's own, and those that users register."""

from collections.abc import Callable
from functools import partial
from pkgutil import resolve_name
from typing import Any

from calib.errors import problem, suggestion
from calib.models import MODELS
from calib.registry import Registry
from calib.study.model import Model
from calib.study.parameters import read_defaults

_NETWORK = "network.fitted:FittedNetwork", "network.checking:NetworkCheck"
_PARTS = {
    "household_ode": ("household_ode.twin:HouseholdOde", "household_ode.simulator:HouseholdSimulator"),
    "households": ("households.twin:Households",),
}
"""The twin and the simulator. They are imported only when needed, since Numba is slow to load."""
REGISTERED_MODELS = Registry[tuple[dict[str, Any], Callable[..., Any]]]("model", "calib.models", MODELS)
"""Each one's declaration and function."""


def find_model(name: str, where: str) -> Model:
    if name in MODELS:
        twin, *simulator = (partial(_built, part) for part in _PARTS.get(name, _NETWORK))
        return Model(name, read_defaults(name), twin, next(iter(simulator), None))
    if registered := REGISTERED_MODELS.find(name):
        return _built("registered:registered_model", name, *registered)
    raise problem(where, f"there is no model '{name}'", suggestion(name, REGISTERED_MODELS.names()))


def _built(part: str, *arguments: Any) -> Any:
    return resolve_name(f"calib.models.{part}")(*arguments)
