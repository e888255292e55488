"""Forecasts, and their scores in a backtest."""
