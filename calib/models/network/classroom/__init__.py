"""Testing and quarantine in one classroom (Woodhouse et al.). The card is models/classroom.md."""
