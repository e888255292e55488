"""Long runs and timings. This file keeps the `benchmarks` that some libraries install from hiding them."""
