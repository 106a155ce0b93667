"""Writes the simulated data sets that ship with the package."""

from typing import Any

import numpy as np
from scipy.special import expit

import bayescap as bc
from experiments.common import ROOT

SETS: dict[str, dict[str, Any]] = {
    "voles": {
        "N": {"female": 90, "male": 120},
        "occasions": 6,
        "p": {"female": expit(-3.5), "male": expit(-3.8)},
        "covariates": {"mass": lambda rng, size: np.round(rng.normal(35, 7, size), 1)},
        "effects": {"mass": 0.08},
    },
    "mice": {
        "N": 200,
        "occasions": 8,
        "p": [0.2, 0.3, 0.15, 0.25, 0.35, 0.2, 0.3, 0.25],
        "sigma": 0.7,
        "effects": {"behaviour": 0.7},
    },
    "trout": {"N": {"lower": 220, "middle": 150, "upper": 90}, "occasions": 4, "p": 0.4, "removal": True},
    "bears": {"N": {"2021": 45, "2022": 50, "2023": 60}, "rate": 1.8, "tau": 3},
    "beetles": {"generator": "open", "N": 400, "p": [0.5, 0.46, 0.2, 0.14], "phi": [0.9] * 7},
}

if __name__ == "__main__":
    for name, parameters in SETS.items():
        data = bc.simulate(seed=1, **parameters)
        if not data.covariates.shape[1]:
            frame = data.to_frame()
            keys = [column for column in frame.columns if column != "freq"]
            data = bc.CaptureData.from_frame(frame.groupby(keys, observed=True, as_index=False)["freq"].sum())
        data.write(ROOT / "bayescap" / "data" / "simulated" / f"{name}.csv")
