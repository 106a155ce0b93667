"""Small spatial studies that several tests share."""

import numpy as np
import pandas as pd

import bayescap as bc


def grid(columns=5, rows=5, spacing=30.0):
    x, y = spacing * np.indices((columns, rows)).reshape(2, -1)
    return pd.DataFrame({"detector": [f"t{number}" for number in range(len(x))], "x": x, "y": y})


def cells(low=-80, high=200, spacing=10.0):
    x, y = np.meshgrid(*[np.arange(low + spacing / 2, high, spacing)] * 2)
    return pd.DataFrame({"x": x.ravel(), "y": y.ravel()})


def square(low, high):
    return [(low, low), (high, low), (high, high), (low, high)]


def simulated(seed=1, **changes):
    truth = {"detectors": grid(), "density": 14, "g0": 0.25, "sigma": 20, "occasions": 5} | changes
    return bc.simulate("spatial", seed=seed, **truth)


def rows_of(data):
    """A row for each detection, as a user would have written it."""
    table = data.detections.loc[lambda own: own.index.repeat(own["count"])].reset_index(drop=True)
    table = table.rename(columns={"animal": "id"}).astype({"occasion": int})
    return table[["id", "occasion", "detector", *(["group"] if len(data.groups) > 1 else [])]]
