"""A model, as the code that does not run it knows it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from calib.study.parameters import Parameter, parameters_in


@dataclass(frozen=True)
class Model:
    name: str
    defaults: dict[str, Any]
    """The content of models/NAME.toml."""
    twin: Callable[..., Any]
    """From a study's inputs to a `Twin`."""
    simulator: Callable[..., Any] | None = None
    """From that twin and a random generator to a `Simulator`, if the model has a stochastic epidemic."""
    declared: dict[str, Any] | None = None
    """What a result stores of a registered model, so that it opens without it."""

    def parameters(self, section: str = "parameters") -> dict[str, Parameter]:
        return parameters_in(self.defaults, section)

    def takes(self, section: str) -> bool:
        """Whether its studies may have this optional section."""
        return section in self.defaults["fit"].get("sections", ("scenario",))

    @property
    def is_network(self) -> bool:
        """Whether its scenarios are sets of parameters, which go through its simulator."""
        return "scenarios" in self.defaults
