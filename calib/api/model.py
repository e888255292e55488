"""A study as a plain NumPyro model."""

from collections.abc import Callable
from pathlib import Path

from calib.observations.joint import Joint
from calib.observations.numpyro_model import numpyro_model
from calib.observations.reading import load_study, read_inputs
from calib.study.load import StudySource


def model(study: StudySource, *, data_dir: str | Path | None = None) -> Callable[[], None]:
    """The model that `fit` samples, for NumPyro's own NUTS, SVI, `Predictive` and `log_likelihood`.

    It takes no arguments. Parameters and results are sites under their names in the summary, and each [[data]] entry
    is an observed site. Call `numpyro.enable_x64()` first: single precision is too coarse for large counts.
    """
    return numpyro_model(Joint(read_inputs(load_study(study, data_dir))))
