"""Household studies fitted alone, and the parameters that other models share. The card is models/households.md."""
