"""Prior and posterior predictive checks, and what a fit's results rest on."""
