"""SCR, the spatial model that users write. It holds no captures."""

import numbers
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayescap.errors import DataError, ModelError, check_choice
from bayescap.formulas.formula import names_in
from bayescap.reading.detector_table import any_table
from bayescap.reading.file_sets import is_path
from bayescap.reading.polygons import Polygons, as_geojson, read_polygons
from bayescap.reading.positions import positions_in
from bayescap.reading.refusals import errors_naming
from bayescap.reading.table import name_list
from bayescap.records.values import covariate_table
from bayescap.spatial.detection import DETECTIONS, HAZARD_HALF_NORMAL

MIXTURE = "mixture"
MOST_CELLS = 500_000  # in the masks of one model
FORMULAS = ("density", "g0", "sigma")
_Columns: TypeAlias = tuple[tuple[str, tuple[Any, ...]], ...]  # a table that can be compared and hashed


@dataclass(frozen=True, init=False, repr=False)
class SCR:
    """The spatial capture-recapture model, which estimates density from where each animal was caught.

    Each animal has an activity centre, and is less likely to be caught at a detector that is further from it. The data
    must have been read with `detectors=` or `detector=`. Each argument is also an attribute.

    Parameters
    ----------
    density
        The formula for log density, in animals per hectare. It may use `group`, `trend` (the time of each session),
        the groups' covariates, the coordinates `x` and `y`, and the columns of `mask`. With "~ 1" every group has the
        same density, so write "~ group" to compare them.
    g0
        The formula for detection at the activity centre, for one unit of effort. It has a log link under the hazard
        forms, and a logit link under the others. It may use these variables.

        - `group`, `time`, `trend` (the occasion's number), `detector`, and the covariates of groups, occasions and
          detectors.
        - A covariate of the animals that has a few values, such as sex. It may be missing for some animals.
        - `behaviour` is 1 once the animal has been caught anywhere, and `trap_behaviour` once it has been caught at
          that detector. `just_caught` and `just_caught_here` are 1 only on the next occasion.
        - `mixture` gives two latent classes of animal.
    sigma
        The formula for the log of the distance over which detection falls, in metres. It may use what `g0` may.
    detection
        The detection function: "hazard-half-normal", "half-normal", "exponential" or "hazard-exponential".
    buffer
        How far from the detectors activity centres may lie, in metres. By default it is chosen from the fitted sigma.
    spacing
        The side of the mask's cells, in metres. By default it is chosen from the fitted sigma.
    habitat
        The polygon within which activity centres lie, in the detectors' own coordinates. It may be GeoJSON, a shapely
        geometry, or a table of vertices with a column `ring` if there are several. A ring within another is a hole.
    mask
        A DataFrame or file with the `x` and `y` of each cell's centre, and any covariates. It takes the place of the
        mask that would be made.

    Examples
    --------
    >>> import bayescap as bc
    >>> fit = bc.fit_ml(bc.datasets.load("martens"), bc.SCR(sigma="~ sex"))
    >>> list(fit.density("km2"))
    ['observed', 'estimate', 'se', 'lower', 'upper']
    """

    density: str
    g0: str
    sigma: str
    detection: str
    buffer: float | None
    spacing: float | None
    habitat: Polygons | None
    _mask: _Columns | None

    def __init__(
        self,
        density: str = "~ 1",
        g0: str = "~ 1",
        sigma: str = "~ 1",
        detection: str = HAZARD_HALF_NORMAL.name,
        buffer: float | None = None,
        spacing: float | None = None,
        habitat: Any = None,
        mask: Any = None,
    ) -> None:
        check_choice("detection function", detection, DETECTIONS)
        vars(self).update(
            density=_checked_formula("density", density),
            g0=_checked_formula("g0", g0),
            sigma=_checked_formula("sigma", sigma),
            detection=detection,
            buffer=_checked_length("buffer", buffer),
            spacing=_checked_length("spacing", spacing),
            habitat=None if habitat is None else read_polygons(habitat, "habitat"),
            _mask=None if mask is None else _read_mask(mask),
        )
        if MIXTURE in names_in(self.density):
            raise ModelError("'mixture' is for g0 and sigma, and each class gets its share of density. Take it out.")

    @property
    def mask(self) -> pd.DataFrame | None:
        """This table has the `x`, the `y` and the covariates of each cell that was given. It is None if none were."""
        if self._mask is None:
            return None
        columns = {name: [np.nan if value is None else value for value in values] for name, values in self._mask}
        return covariate_table(columns, len(columns["x"]), "mask covariate")

    @property
    def formulas(self) -> dict[str, str]:
        """This dict gives each parameter's formula."""
        return {name: getattr(self, name) for name in FORMULAS}

    def __str__(self) -> str:
        """The model's name, with a dot for a parameter that is constant."""
        parts = [f"{name}({'.' if text == '~ 1' else text[2:]})" for name, text in self.formulas.items()]
        parts += [] if self.detection == HAZARD_HALF_NORMAL.name else [self.detection]
        parts += [f"{name}={length:g}" for name in ("buffer", "spacing") if (length := getattr(self, name))]
        return " ".join(["SCR", *parts])

    def __repr__(self) -> str:
        usual = {"detection": HAZARD_HALF_NORMAL.name, "buffer": None, "spacing": None}
        parts = [f"{name}={text!r}" for name, text in self.formulas.items()]
        parts += [f"{name}={getattr(self, name)!r}" for name, value in usual.items() if getattr(self, name) != value]
        parts += [f"habitat=<{sum(map(len, self.habitat))} ring(s)>"] if self.habitat else []
        parts += [f"mask=<{len(self._mask[0][1]):,} cells>"] if self._mask else []
        return f"SCR({', '.join(parts)})"


def arguments_of(model: SCR) -> dict[str, Any]:
    """The arguments that make the same model again, as plain values."""
    mask = vars(model)["_mask"]
    return {
        **model.formulas,
        **{name: getattr(model, name) for name in ("detection", "buffer", "spacing")},
        "habitat": None if model.habitat is None else as_geojson(model.habitat),
        "mask": None if mask is None else {name: list(values) for name, values in mask},
    }


def with_changes(model: SCR, **formulas: str) -> SCR:
    """The model with other formulas or another detection function. Its habitat and mask are not read again."""
    changed = object.__new__(SCR)
    vars(changed).update(vars(model) | formulas)
    return changed


def _checked_formula(name: str, text: Any) -> str:
    if not isinstance(text, str) or not text.strip().startswith("~"):
        raise ModelError(f"{name} must be a formula such as '~ 1' or '~ group', not {text!r}.")
    names_in(tidy := f"~ {text.strip()[1:].strip()}")  # which refuses one that cannot be read
    return tidy


def _checked_length(name: str, value: Any) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < np.inf:
        raise ModelError(
            f"{name} must be a distance in metres that is above 0, not {value!r}. Leave it out to have it chosen."
        )
    return float(value)


def _read_mask(given: Any) -> _Columns:
    """The columns of a mask. Its coordinates come first, as x and y, and a missing value is None."""
    if not is_path(given) and not isinstance(given, pd.DataFrame):
        try:
            given = pd.DataFrame(given)
        except (TypeError, ValueError):
            raise ModelError("mask must be a DataFrame or a file, with a row for each cell.") from None
    if isinstance(given, pd.DataFrame):
        if len(given) > MOST_CELLS:
            raise too_many_cells(len(given))
        given = given.set_axis(["x", "y"], axis=1) if list(given.columns) == [0, 1] else given
    with errors_naming(str(given) if is_path(given) else "The mask"):
        table = any_table(given)
        if (positions := positions_in(table)) is None:
            raise DataError(f"it has no coordinates among {name_list(table.columns)}. Name them x and y.")
        if table.rows > MOST_CELLS:
            raise too_many_cells(table.rows)
        x, y = positions.numbers().T
        others = [column for column in table.other_than(*positions.columns) if column.name not in ("x", "y")]
        columns = {"x": x, "y": y} | {column.name: column.values() for column in others}
    return tuple(
        (name, tuple(None if pd.isna(value) else value for value in values.tolist()))
        for name, values in columns.items()
    )


def too_many_cells(count: float) -> ModelError:
    """The error for a mask that is past the limit."""
    return ModelError(
        f"The mask would have about {count:,.0f} cells, and the limit is {MOST_CELLS:,}. Use larger cells or a smaller "
        "buffer, or leave spacing and buffer out to have them chosen. Both are in metres."
    )
