"""Running a model at given parameters."""
