"""Landscape: where a model lets each group's animals live. It makes their masks, at any buffer and spacing."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from bayescap._arrays import BoolArray, FloatArray
from bayescap.errors import DataError, ModelError, of_groups, quoted
from bayescap.records.captures import Captures
from bayescap.records.coordinates import length_in_words
from bayescap.records.detectors import Detectors
from bayescap.records.values import label
from bayescap.spatial import mask as masks
from bayescap.spatial.ground import Ground
from bayescap.spatial.mask import Mask
from bayescap.spatial.model import MOST_CELLS, SCR, too_many_cells

# A detector on a shore may lie just outside a polygon that was drawn roughly. This is a share of their spacing.
_ON_THE_EDGE = 0.1


class Landscape:
    """Making one refuses any detector that is outside the habitat or the mask."""

    def __init__(self, model: SCR, data: Captures, detectors: Detectors) -> None:
        self._model, self._data, self.detectors = model, data, detectors
        self.habitat = None if model.habitat is None else Ground.of(model.habitat, detectors.coordinates)
        self.given = None if (table := model.mask) is None else masks.from_table(table, detectors.coordinates)
        if self.habitat is not None:
            self._refuse_outside("habitat", self.habitat.distance_to(detectors.xy), _ON_THE_EDGE * detectors.spacing)
        if self.given is not None:
            self._refuse_outside("mask", masks.distance_from(self.given.xy, detectors.xy), 1.5 * self.given.spacing)
            if model.spacing is not None and not np.isclose(model.spacing, self.given.spacing, rtol=0.02):
                raise ModelError(
                    f"The mask's cells are {length_in_words(self.given.spacing)} apart, and spacing is "
                    f"{model.spacing:g}. Leave spacing out, since the mask sets it."
                )

    def _refuse_outside(self, what: str, distance: FloatArray, allowed: float) -> None:
        detectors = self.detectors
        is_outside = ~(distance <= allowed) & detectors.effort.any(axis=(0, 2))
        if not is_outside.any():
            return
        first = int(is_outside.argmax())
        remedy = f"Correct its position, or extend the {what}."
        if is_outside.all():
            remedy = (
                f"So are all the others. Give the {what} in the same coordinates and units as the detectors. It must "
                "be the ground that animals can use, so a lake is a hole in it."
            )
        elif is_outside.sum() > 1:
            remedy = f"So are {is_outside.sum() - 1:,} more. Correct their positions, or extend the {what}."
        raise DataError(
            f"{detectors.sources[first]}: the detector {quoted(detectors.names[first])} is "
            f"{length_in_words(distance[first])} outside the {what}. {remedy}"
        )

    @property
    def has_hard_edge(self) -> bool:
        """Whether a mask that is made here may end where animals could still be detected."""
        return self.habitat is not None or self._model.buffer is not None

    def masks(self, buffer: float, spacing: float | None, cuts_cells: bool = False) -> list[Mask]:
        """Each group's mask. Groups that have the same one share an object. With no spacing it is secr's default."""

        def make(detectors: FloatArray) -> Mask:
            side = spacing or masks.usual_spacing(detectors, buffer)
            return masks.around(detectors, buffer, side, self.habitat, cuts_cells)

        by_group = self._by_array(make) if self.given is None else self._parts_of_given(self.given, buffer)
        if (count := sum(len(mask.xy) for mask in set(by_group))) > MOST_CELLS:
            raise too_many_cells(count)
        if empty := [group for group, mask in zip(self._data.groups, by_group, strict=True) if not len(mask.xy)]:
            raise ModelError(
                f"The mask has no cell near the detectors{of_groups(empty)}. Use a larger buffer or a smaller spacing. "
                "Both are in metres."
            )
        return by_group

    def _by_array(self, make: Callable[[FloatArray], Mask]) -> list[Mask]:
        of_arrays = [make(self.detectors.xy[array]) for array in self.detectors.arrays]
        return [of_arrays[array] for array in self.detectors.array_of_group]

    @cached_property
    def _from_each_array(self) -> FloatArray:
        """The (array, cell) distances from the nearest detector of each array to the cells of the user's mask."""
        assert self.given is not None
        return np.array(
            [masks.distance_from(self.detectors.xy[array], self.given.xy) for array in self.detectors.arrays]
        )

    def _parts_of_given(self, given: Mask, buffer: float) -> list[Mask]:
        """Each group's part of the user's mask. A cell is left out if it is much nearer to another site's array."""
        distance, parts, by_group = self._from_each_array, dict[bytes, Mask](), []
        is_habitat = True if self.habitat is None else self.habitat.holds(given.xy)
        furthest = self._model.buffer or distance.min(axis=0) + buffer
        for group, array in enumerate(self.detectors.array_of_group):
            is_own = (distance[array] <= furthest) & is_habitat & self._is_for_group(given, group)
            if is_own.tobytes() not in parts:
                parts[is_own.tobytes()] = _without_repeats(given.take(is_own))
            by_group.append(parts[is_own.tobytes()])
        return by_group

    def _is_for_group(self, given: Mask, group: int) -> BoolArray:
        """The cells that are for a group, if the mask has a column such as `session` that says so; or else all."""
        is_own = np.ones(len(given.xy), dtype=bool)
        for name, labels in {"group": self._data.groups, **self._data.group_labels}.items():
            if name in given.covariates:
                is_own &= (given.covariates[name].map(label) == labels[group]).to_numpy()
        return is_own


def _without_repeats(mask: Mask) -> Mask:
    """The mask, once it is clear that no cell is there twice. Its area would then be counted twice."""
    if len(np.unique(mask.xy, axis=0)) < len(mask.xy):
        raise DataError(
            "The mask has two rows for the same cell. Give each cell once. If the rows are for different sessions, "
            "name that column as the captures do."
        )
    return mask
