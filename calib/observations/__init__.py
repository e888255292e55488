"""One module for each kind of data, and the joint NumPyro model."""
