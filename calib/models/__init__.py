"""The models. `registry` finds one by name."""

MODELS = ("household_ode", "households", "bubbles", "school", "classroom", "clusters")
"""Those that come with calib."""
