"""Childcare centres and primary schools (Phillips et al.). The card is models/school.md."""
