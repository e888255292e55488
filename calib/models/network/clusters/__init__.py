"""Closed childcare clusters (Minnis et al.). The card is models/clusters.md."""
