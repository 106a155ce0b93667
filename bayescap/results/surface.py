"""Surface: a value for each cell of a map."""

from typing import NamedTuple

from bayescap._arrays import FloatArray


class Surface(NamedTuple):
    xy: FloatArray  # (cell, 2): the centres, in metres
    spacing: float  # the side of a cell
    per_hectare: FloatArray  # (cell,)
