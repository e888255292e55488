"""Questions asked of a study or a fit, and every verdict on the answers."""
