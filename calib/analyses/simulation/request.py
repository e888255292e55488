"""What `calib simulate` is asked for."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from calib.models.network.definition import definition_of
from calib.study.load import StudySource


def scenario_names(scenario: str | Sequence[str] | None) -> list[str]:
    names = [scenario] if isinstance(scenario, str | int) else scenario or []
    return [each.strip() for name in names for each in str(name).split(",") if each.strip()]


class Request(NamedTuple):
    """The arguments of `calib.simulate`."""

    model: str
    scenario: str | Sequence[str] | None
    parameters: Mapping[str, Any]
    study: StudySource | None
    data_dir: str | Path | None
    runs: int
    seed: int
    twin: bool
    sensitivity: bool
    table: str

    @property
    def scenarios(self) -> list[str]:
        return scenario_names(self.scenario)

    @property
    def compares(self) -> bool:
        """Whether a network model has more than one case to run."""
        return self.sensitivity or len(definition_of(self.model).scenarios(self.scenarios)) > 1
