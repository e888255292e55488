"""Whole pages, in HTML and for the terminal."""
