"""Bayesian calibration of household and school epidemic models.

The names in __init__.pyi are the public API. Everything in the subpackages may change.
"""

import lazy_loader

# Each is imported at its first use, so that `import calib` and `calib --help` do not wait for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
