"""Adding a model from outside the package."""

from collections.abc import Callable, Mapping
from typing import Any

from calib.errors import problem
from calib.models.registered import RESERVED
from calib.models.registry import REGISTERED_MODELS
from calib.study.declared import declared_parameters


def register_model(name: str, function: Callable[..., Mapping[str, Any]], *, parameters: Mapping[str, Any]) -> None:
    """Make `model = NAME` work in studies. docs/extending.md has an example.

    `function(parameters, region)` is written in JAX, and returns a dict with each day's "infections", in people.
    `parameters` gives each one's default: a number, a prior as text, or a mapping with a `default` in it.
    """
    where = f"the model {name!r}"
    if not callable(function):
        raise problem(where, "its function cannot be called", "Give a function of (parameters, region).")
    REGISTERED_MODELS.add(
        name, ({"parameters": declared_parameters(parameters, where, RESERVED, "by_region")}, function)
    )
