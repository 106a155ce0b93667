"""The variables that the formulas of a spatial model can use, laid out as tables with a row for each distinct set.

Detection can differ along five axes: the group, the kind of animal, its response to earlier captures, the occasion
and the detector. Density can differ between groups, and between the cells of a mask.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescap._arrays import Array, BoolArray, FloatArray, IntArray, distinct_rows
from bayescap.errors import DataError, ModelError, listing, unknown
from bayescap.formulas.columns import is_missing
from bayescap.formulas.formula import names_in
from bayescap.records.captures import Captures
from bayescap.records.detectors import Detectors
from bayescap.records.repeats import time_column
from bayescap.records.sites import group_table
from bayescap.records.time_labels import times_in_names
from bayescap.records.values import label, natural_key
from bayescap.spatial.mask import Mask
from bayescap.spatial.model import MIXTURE, SCR

# Each response to capture, with whether it is only at the detector of that capture, and whether it lasts.
RESPONSES = {
    "behaviour": (False, True),
    "just_caught": (False, False),
    "trap_behaviour": (True, True),
    "just_caught_here": (True, False),
}
MOST_KINDS = 12
_GROUP, _KIND, _RESPONSE, _OCCASION, _DETECTOR = range(5)
_SECRS_NAMES = {"b": "behaviour", "B": "just_caught", "bk": "trap_behaviour", "Bk": "just_caught_here", "t": "time"}
_SECRS_NAMES |= {"T": "trend", "h2": MIXTURE, "g": "group", "Session": "trend"}


@dataclass(frozen=True)
class Kinds:
    """The kinds of animal that the formulas tell apart, such as the sexes. With no such covariate there is one."""

    table: pd.DataFrame  # a row for each kind
    could_be: BoolArray  # (animal, kind); an animal whose covariate is missing could be of several


def kinds_of_animal(data: Captures, names: Collection[str]) -> Kinds:
    """The kinds that these of the animals' covariates make."""
    if not names:
        return Kinds(pd.DataFrame(index=[0]), np.ones((len(data.covariates), 1), dtype=bool))
    own = data.covariates[sorted(names)]
    is_unknown = own.apply(is_missing).to_numpy()
    table = own[~is_unknown.any(axis=1)].drop_duplicates()
    table = table.sort_values(list(table), key=lambda column: column.map(lambda value: natural_key(label(value))))
    if not 0 < len(table) <= MOST_KINDS:
        raise ModelError(
            f"In a spatial model the animals' covariates may make from 1 to {MOST_KINDS} kinds of animal, since each "
            f"kind has its own share of the density. {listing(own)} make {len(table):,}. Cut a measurement into a few "
            "classes before you read the data, or leave it out."
        )
    could_be = ((own.to_numpy()[:, None] == table.to_numpy()) | is_unknown[:, None]).all(axis=2)
    if not (has_kind := could_be.any(axis=1)).all():
        raise DataError(
            f"The animal in row {int(has_kind.argmin()) + 1} lacks one of {listing(own)}, and no animal that has them "
            "all is like it. Fill it in, or leave a covariate out."
        )
    return Kinds(table.reset_index(drop=True), could_be)


@dataclass(frozen=True)
class Conditions:
    """The distinct conditions under which one formula gives detection a value."""

    table: pd.DataFrame  # a row for each, with the formula's variables
    index: IntArray  # the row under each (group, kind, response, occasion, detector); an axis may have length 1

    def row(self, *along_axes: IntArray | int) -> IntArray:
        """The rows at some places along the five axes, which are broadcast together."""
        places = (place if size > 1 else 0 * place for place, size in zip(along_axes, self.index.shape, strict=True))
        return np.asarray(self.index[tuple(places)])


class DetectionVariables:
    """The variables of g0 and sigma on one study. A response's number has a bit for each of `responses`."""

    def __init__(self, model: SCR, data: Captures, detectors: Detectors, kinds: Kinds | None = None) -> None:
        self._data, self._detectors, self._of_groups = data, detectors, group_table(data)
        self.names = {name: set(names_in(getattr(model, name))) - {MIXTURE} for name in ("g0", "sigma")}
        used = self.names["g0"] | self.names["sigma"]
        self.responses = tuple(name for name in RESPONSES if name in used)
        self.kinds = kinds or kinds_of_animal(data, (used & set(data.covariates)) - set(self._of_groups))
        self._values = self._along_axes()
        for name in sorted(used - self._values.keys()):
            raise _unknown_variable(name, "g0 or sigma", [*self._values, *RESPONSES, MIXTURE, *data.covariates], data)

    def _along_axes(self) -> dict[str, Array]:
        """Every variable, as an array that can be broadcast along the five axes."""
        data, detectors, numbers = self._data, self._detectors, np.arange(2 ** len(self.responses))
        by_axis: dict[int, Mapping[str, Array | pd.Series]] = {
            _DETECTOR: {**dict(detectors.covariates), "detector": np.array(detectors.names, dtype=object)},
            _OCCASION: {
                **dict(data.occasion_covariates),
                "time": np.array(data.occasions, dtype=object),
                "trend": np.arange(len(data.occasions), dtype=float),
            },
            _GROUP: {**dict(self._of_groups), "group": np.array(data.groups, dtype=object)},
            _KIND: dict(self.kinds.table),
            _RESPONSE: {name: (numbers >> bit & 1) * 1.0 for bit, name in enumerate(self.responses)},
        }
        values = {
            name: np.expand_dims(np.asarray(own), tuple(other for other in range(5) if other != axis))
            for axis, variables in by_axis.items()
            for name, own in variables.items()
        }
        return values | {name: own[:, None, None, :, None] for name, own in data.group_occasion_covariates.items()}

    def conditions(self, names: Collection[str]) -> Conditions:
        """The distinct sets of these variables under which any detector was in use."""
        values = {name: self._values[name] for name in sorted(names)}
        shape = np.broadcast_shapes((1,) * 5, *(own.shape for own in values.values()))
        is_in_use = self._detectors.effort.transpose(0, 2, 1)[:, None, None] > 0
        is_in_use = is_in_use.any(axis=tuple(axis for axis in range(5) if shape[axis] == 1), keepdims=True)
        occurs = np.broadcast_to(is_in_use, shape) & (self._can_occur if shape[_RESPONSE] > 1 else True)
        columns = {name: np.broadcast_to(own, shape)[occurs] for name, own in values.items()}
        codes = (pd.factorize(own)[0] for own in columns.values())  # which keep the occasions and groups in order
        first, row = distinct_rows([np.zeros(occurs.sum(), dtype=np.int64), *codes])
        index = np.zeros(shape, dtype=np.int64)
        index[occurs] = row
        table = {name: pd.Series(own[first], dtype=own.dtype) for name, own in columns.items()}
        return Conditions(pd.DataFrame(table, index=range(len(first))), index)

    @property
    def _can_occur(self) -> BoolArray:
        """Which combinations of responses are possible. An animal that was just caught here has every other one too."""
        is_possible = np.ones((1, 1, 2 ** len(self.responses), 1, 1), dtype=bool)
        for narrow in self.responses:
            for wide in self.responses:
                (is_local, lasts), (other_is_local, other_lasts) = RESPONSES[narrow], RESPONSES[wide]
                if is_local >= other_is_local and lasts <= other_lasts:
                    is_possible &= self._values[narrow] <= self._values[wide]
        return is_possible

    def response(self, ever: BoolArray, just: BoolArray, *, is_local: bool) -> IntArray:
        """The bits of the responses that are local, or of those that are not, from whether there was a capture."""
        number = np.zeros(np.shape(ever), dtype=np.int64)
        for bit, name in enumerate(self.responses):
            if RESPONSES[name][0] == is_local:
                number |= (ever if RESPONSES[name][1] else just).astype(np.int64) << bit
        return number

    def situations(self, parameter: str) -> pd.DataFrame:
        """The study's own groups, occasions and detectors, as far as one parameter's formula tells them apart."""
        names = self.names[parameter] - {*self.kinds.table, *RESPONSES}
        keys = {"time": _OCCASION, "detector": _DETECTOR}
        names |= {key for key, axis in keys.items() if any(self._values[name].shape[axis] > 1 for name in names)}
        return self.conditions({"group", *self._of_groups, *names}).table


def density_table(names: Collection[str], data: Captures, masks: Sequence[Mask], detectors: Detectors) -> pd.DataFrame:
    """The variables of density: a row for each group; or if any varies in space, for each cell of each group's mask."""
    of_groups = group_table(data).assign(group=pd.Series(data.groups, dtype=object))
    if "trend" in names and "trend" not in of_groups:
        of_groups["trend"] = _session_times(data)
    in_space = set(names) - set(of_groups)
    for name in sorted(in_space - {"x", "y", *masks[0].covariates}):
        if name in data.covariates:
            raise ModelError(
                f"{name!r} describes the animals, so density cannot depend on it. For the density of each kind, read "
                f"the data with group={name!r}, and write density='~ group'."
            )
        hint = " Covariates of the ground go in mask=, which needs a value for every cell."
        raise ModelError(
            f"{_unknown_variable(name, 'density', [*of_groups, 'trend', 'x', 'y', *masks[0].covariates], data)}{hint}"
        )
    if not in_space:
        return of_groups
    by_mask = {}
    for mask in set(masks):
        x, y = detectors.coordinates.from_metres(mask.xy).T
        by_mask[mask] = pd.concat([pd.DataFrame({"x": x, "y": y}), mask.covariates], axis=1)[sorted(in_space)]
    cells = pd.concat([by_mask[mask] for mask in masks]).rename_axis("mask_cell").reset_index()
    group = np.repeat(np.arange(len(masks)), [len(mask.xy) for mask in masks])
    return pd.concat([of_groups.iloc[group].reset_index(drop=True), cells], axis=1)


def _session_times(data: Captures) -> FloatArray:
    """The time of each group since the first: in years if they have years, and otherwise by their numbers or dates."""
    table = group_table(data)
    numbered = [name for name in data.group_labels if name in table and table[name].dtype == float]
    if (column := time_column(data) or next(iter(numbered), None)) is not None:
        times = table[column].to_numpy()
    elif (named := times_in_names(data.groups)) is not None:
        times = np.unique(named, return_inverse=True)[1] * 1.0
    else:
        raise ModelError(
            f"In the formula for density, trend is the time of each session, and the groups {listing(data.groups, 4)} "
            "do not say when they were sampled. Add their times with with_group_covariates, and use that name."
        )
    return np.asarray(times - times.min())


def _unknown_variable(name: str, parameter: str, known: Sequence[str], data: Captures) -> ModelError:
    if name in data.changing_covariates:
        return ModelError(f"{name!r} changes within animals, which a spatial model does not allow. Leave it out.")
    if name in _SECRS_NAMES:
        return ModelError(f"secr's {name} is called {_SECRS_NAMES[name]} here. Write that in the formula.")
    return ModelError(unknown(f"name in the formula for {parameter}", name, known) + data.why_left_out(name))
