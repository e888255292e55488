"""Whether the households of Bnei Brak are predicted better with a fitted size exponent than with η = 0.

python benchmarks/size_exponent.py DATA

DATA is the folder of real data (see data/README.md).
"""

import sys
import tomllib

import calib
from calib.bundled import bundled

if __name__ == "__main__":
    study = tomllib.loads((bundled("workflows") / "bnei_brak.toml").read_text(encoding="utf-8"))
    fits = [
        calib.fit(study | {"parameters": study["parameters"] | {"size_exponent": exponent}}, data_dir=sys.argv[1])
        for exponent in (0, "Normal(0.5, 0.5)")
    ]
    print(calib.compare(fits))
