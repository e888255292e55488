"""A guess at how to read a user's file, as keys of a study for them to check."""
