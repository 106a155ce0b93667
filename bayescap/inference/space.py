"""Space: what a kind of model supplies if it counts N over some ground. It then has a density, regions and maps."""

from collections.abc import Sequence
from typing import Any, Protocol

import pandas as pd

from bayescap._arrays import BoolArray, FloatArray
from bayescap.errors import BayescapWarning
from bayescap.parameters.points import Points
from bayescap.reading.positions import names_coordinates
from bayescap.records.captures import Captures
from bayescap.results.surface import Surface


class Space(Protocol):
    """All lengths are in metres. A group is given by its place among the data's groups."""

    area: FloatArray  # (group,): the area within which N is counted
    in_words: str  # that ground, such as "within 270 m of the detectors (115 ha)"
    varies: bool  # whether density differs from place to place
    warnings: Sequence[BayescapWarning]  # about that ground

    @property
    def outlines(self) -> list[FloatArray]:
        """The (vertex, 2) rings of any habitat."""

    def over(self, region: Any) -> Any:
        """The same Setup, with N counted within a polygon that is in the user's coordinates."""

    def groups_at(self, region: Any) -> tuple[BoolArray, list[BayescapWarning]]:
        """Which groups have an N within a polygon, and any warnings. A site whose array is elsewhere has none."""

    def density(self, points: Points, group: int) -> Surface:
        """The density in each cell of the ground within which N is counted."""

    def centres(self, points: Points, group: int) -> tuple[Surface, FloatArray]:
        """The density of the activity centres of the animals that were seen, and each one's (animal, 2) mean."""

    def detection_rows(self, group: int) -> pd.DataFrame:
        """A row for each combination of the factors on which a group's detection depends."""

    def detection(self, fit: Any, rows: pd.DataFrame, distances: FloatArray) -> Any:
        """A fit's values, by row and then by distance, of the chance that a lone detector detects an animal."""

    def reach(self, points: Points) -> float:
        """The distance within which nearly all of an animal's detections lie."""


def unused_coordinates(data: Captures) -> list[BayescapWarning]:
    """A pointer to SCR, for data that have coordinates and are fitted as a closed population without them."""
    of_captures = names_coordinates(
        [name for name, use in data.columns if use == "left out: it changes within animals"]
    )
    if data.by_period or not (data.detections or of_captures):
        return []
    how = (
        ""
        if data.detections
        else f"read {' and '.join(map(repr, of_captures))} by giving the kind of detector, as in detector='multi', and "
    )
    message = (
        "These data say where each capture was made, and this model does not use that. Its N belongs to no known area, "
        f"so dividing N by the area of the array makes density much too high. For density, {how}fit SCR()."
    )
    return [BayescapWarning("spatial-data", message)]
