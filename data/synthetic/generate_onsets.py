"""Write household_diaries.csv: a synthetic household study, laid out as a study's own spreadsheet might be.

    python -m data.synthetic.generate_onsets

It comes from the chain binomial of benchmarks/, which is not calib's model. The vaccine multiplies susceptibility by
0.5 and infectivity by 0.7, and age makes no difference.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.chain_binomial import chain_binomial

HOUSEHOLDS, SEED = 300, 2021


def main():
    (members, serial), rng = chain_binomial(HOUSEHOLDS, SEED), np.random.default_rng(SEED)
    count, began = len(members), rng.integers(120, size=HOUSEHOLDS)[members["household"]]
    is_adult = rng.permutation(count) < 0.65 * count
    is_tested = members["index"] | (rng.random(count) > 0.04)

    def as_date(days):
        return pd.to_datetime(days + began, unit="D", origin="2021-02-01").dt.strftime("%d/%m/%Y")

    table = {
        "Family ID": "F" + (members["household"] + 1).astype(str).str.zfill(3),
        "Role": members["index"].map({True: "Index", False: "Contact"}),
        "Age": np.where(is_adult, rng.integers(20, 75, count), rng.integers(0, 20, count)),
        "Vaccinated": members["vaccinated"].map({True: "Y", False: "N"}).mask(rng.random(count) < 0.03, "Unknown"),
        "PCR result": members["infected"].map({True: "Positive", False: "Negative"}).where(is_tested),
        "Symptoms": members["symptomatic"].map({True: "Y", False: "N"}).where(is_tested),
        "Onset date": as_date(members["onset"]).where(is_tested),
        "Last seen": as_date(members["followed_until"]),
    }
    pd.DataFrame(table).to_csv(Path(__file__).with_name("household_diaries.csv"), index=False)
    print(f"The true mean serial interval is {serial:.2f} days.")


if __name__ == "__main__":
    main()
