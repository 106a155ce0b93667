"""A simulator of spatial studies that shares no code with the package, and the field conditions that it runs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

import bayescap as bc

SPACING = 50.0  # between detectors, in metres
_CELL = 10.0  # the side of the squares within which patchy density is even


@dataclass(frozen=True)
class Field:
    """The truth behind a study on a square grid. Density is per hectare, and lengths are in metres."""

    density: float = 4.0
    hazard: float = 0.25  # at a detector on the animal's centre, on one occasion
    sigma: float = 28.0
    is_exponential: bool = False
    of_males: float = 1.0  # their sigma, as a multiple of the females'; they are caught equally often
    records_sex: bool = False
    trap_response: float = 1.0  # multiplies the hazard at a detector where the animal has been caught
    patchiness: float = 0.0  # the SD of log density
    patch_size: float = 60.0  # the SD of the kernel that smooths it
    detector: str = "proximity"
    side: int = 7
    occasions: int = 5
    margin: float = 300.0  # how far beyond the detectors the animals live


FIELDS = {
    "as the model assumes": Field(),
    "exponential kernel": Field(is_exponential=True, sigma=17, hazard=0.65, detector="multi"),
    "males range twice as far": Field(sigma=20, hazard=0.45, of_males=2, records_sex=True),
    "the same, with sex not recorded": Field(sigma=20, hazard=0.45, of_males=2),
    "trap-happy at a detector": Field(hazard=0.18, trap_response=4, detector="multi"),
    "patchy density": Field(patchiness=0.7),
}


def grid(side: int) -> pd.DataFrame:
    x, y = SPACING * np.indices((side, side)).reshape(2, -1)
    return pd.DataFrame({"detector": [f"d{number}" for number in range(side**2)], "x": x, "y": y})


def surface(field: Field, rng: np.random.Generator) -> Any:
    """Density in each cell of a square about the array. The field's density is its mean over a wide landscape."""
    n_cells = round(((field.side - 1) * SPACING + 2 * field.margin) / _CELL)
    width = field.patch_size / _CELL
    noise = gaussian_filter(rng.normal(size=(n_cells, n_cells)), width, mode="wrap") * 2 * np.sqrt(np.pi) * width
    return field.density * np.exp(field.patchiness * noise - field.patchiness**2 / 2)


def local_density(field: Field, rng: np.random.Generator) -> float:
    """The mean density within 100 m of the array's square, in the study that this generator would give."""
    outside = round((field.margin - 100) / _CELL)
    return float(surface(field, rng)[outside:-outside, outside:-outside].mean())


def centres(field: Field, rng: np.random.Generator) -> Any:
    """The (animal, 2) activity centres."""
    expected = surface(field, rng) * _CELL**2 / 1e4
    cells = np.repeat(np.indices(expected.shape).reshape(2, -1).T, rng.poisson(expected).ravel(), axis=0)
    return _CELL * (cells + rng.random(cells.shape)) - field.margin


def captures(field: Field, rng: np.random.Generator) -> pd.DataFrame:
    """A row for each capture."""
    detectors, homes = grid(field.side), centres(field, rng)
    is_male = rng.random(len(homes)) < 0.5
    scale = np.where(is_male, field.of_males, 1.0)[:, None]
    apart = np.linalg.norm(homes[:, None] - detectors[["x", "y"]].to_numpy(), axis=2) / (field.sigma * scale)
    naive = field.hazard / scale**2 * np.exp(-apart if field.is_exponential else -(apart**2) / 2)
    was_caught_here, rows = np.zeros(naive.shape, dtype=bool), []
    for occasion in range(1, field.occasions + 1):
        with np.errstate(divide="ignore", over="ignore"):
            wait = rng.exponential(size=naive.shape) / (naive * np.where(was_caught_here, field.trap_response, 1))
        is_caught = (wait < 1) & ((wait == wait.min(axis=1, keepdims=True)) | (field.detector == "proximity"))
        was_caught_here |= is_caught
        rows += [(i, occasion, f"d{k}", "male" if is_male[i] else "female") for i, k in np.argwhere(is_caught)]
    table = pd.DataFrame(rows, columns=["id", "occasion", "detector", "sex"])
    return table if field.records_sex else table.drop(columns="sex")


def study(field: Field, rng: np.random.Generator) -> bc.CaptureData:
    table = captures(field, rng)
    return bc.CaptureData.from_frame(
        table, detectors=grid(field.side), detector=field.detector, occasions=field.occasions
    )
