"""Simulation-based calibration, on a study's own design."""
