"""The values of `group` in scenarios.csv. The last five are for scenarios that change behaviour from a date."""

EXPECTED, DIFFERENCE, BEST = "", "difference", "probability best"
ONE_RUN, ONE_RUN_DIFFERENCE = "one run", "difference in one run"
BASELINE, RISE_TO_1, ABOVE_1 = "baseline", "rise to reach 1", "probability above 1"
BASELINE_ABOVE_1, ABOVE_1_ANYWHERE = "probability above 1 in baseline", "probability above 1 in any region"
