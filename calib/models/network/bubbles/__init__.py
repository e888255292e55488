"""Social bubbles (Leng et al.). The card is models/bubbles.md."""
