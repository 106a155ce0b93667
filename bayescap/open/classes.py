"""The latent classes: a mixture's, crossed with the nodes of a rule for each normal effect."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import logsumexp

from bayescap._arrays import Array, FloatArray
from bayescap.open.model import MIXTURE, NORMAL, OpenModel, varying
from bayescap.variation.logit_normal import LogitNormal

Levels: TypeAlias = tuple[int, ...]  # of the rule for each normal effect
_FEW_NODES = (5, 7, 11)  # at the first levels, which are Gauss-Hermite; the rest are even grids
_MOST_LEVEL = {1: 9, 2: 5}  # by the number of normal effects
_LEAST_WEIGHT = 1e-7  # beside the largest, for the corners of a product rule; it falls with the level


@dataclass(frozen=True)
class Classes:
    member: FloatArray  # (mixture class, class), 0 or 1
    nodes: dict[str, FloatArray]  # (class,), for each parameter with a normal effect
    log_weight: FloatArray  # of the nodes

    @property
    def count(self) -> int:
        return len(self.log_weight)

    @property
    def inputs(self) -> dict[str, Array]:
        nodes = {f"{name}_nodes": z for name, z in self.nodes.items()}
        return {"class_member": self.member, "node_log_weight": self.log_weight, **nodes}


def _step(level: int) -> float:
    return 2 / 1.5**level


def _line(nodes: int | None, level: int) -> tuple[FloatArray, FloatArray]:
    if nodes is not None or level < len(_FEW_NODES):
        rule = LogitNormal().rule(0, nodes or _FEW_NODES[level], 0)
        return rule.nodes, rule.log_weight
    half = int((3.5 + level / 2) / _step(level))
    z = _step(level) * np.arange(-half, half + 1)
    return z, -(z**2) / 2


def classes_of(model: OpenModel, nodes: int | None, levels: Levels) -> Classes:
    """With `nodes`, Gauss-Hermite as in MARK."""
    lines = [_line(nodes, level) for level in levels]
    points = [grid.ravel() for grid in np.meshgrid(*(z for z, _ in lines))]
    log_weight = sum((grid.ravel() for grid in np.meshgrid(*(weight for _, weight in lines))), np.zeros(1))
    kept = log_weight - log_weight.max() > np.log(_LEAST_WEIGHT) - (30 if nodes else 2 * max(levels, default=0) - 6)
    by_name = {name: z[kept] for name, z in zip(varying(model, NORMAL), points, strict=True)}
    return _crossed(model, by_name, log_weight[kept] - logsumexp(log_weight[kept]))


def first_levels(model: OpenModel, trials: int) -> Levels:
    """The step must resolve the peak that one animal's record, of so many trials, gives its own effect on p."""
    normal = varying(model, NORMAL)
    on_p = next((level for level in range(2, 9) if _step(level) ** 2 * trials < 6), 9)
    return raised(tuple(on_p if name == "p" else 2 for name in normal), 0)


def raised(levels: Levels, by: int, which: int | None = None, capped: bool = True) -> Levels:
    """All of them, or only the one at `which`."""
    higher = [level + by * (which in (None, place)) for place, level in enumerate(levels)]
    return tuple(min(level, _MOST_LEVEL[len(levels)]) if capped else level for level in higher)


def refined(levels: Levels, measure: Callable[[Levels], FloatArray], tolerance: float) -> tuple[Levels, float]:
    """Raised until a finer rule for any one effect hardly changes the `measure`; and the change that is left."""
    while True:
        finer = [raised(levels, 1 + (level < len(_FEW_NODES)), place, False) for place, level in enumerate(levels)]
        own = measure(levels)
        changes = [float(np.abs(measure(one) - own).max()) for one in finer]
        higher = raised(tuple(level + (change > tolerance) for level, change in zip(levels, changes, strict=True)), 0)
        if higher == levels:
            return levels, max(changes, default=0.0)
        levels = higher


def median_animals(model: OpenModel) -> Classes:
    """One for each class of any mixture, with the normal effects at 0."""
    return _crossed(model, dict.fromkeys(varying(model, NORMAL), np.zeros(1)), np.zeros(1))


def _crossed(model: OpenModel, nodes: dict[str, FloatArray], log_weight: FloatArray) -> Classes:
    count = model.classes if varying(model, MIXTURE) else 1
    member = np.eye(count).repeat(len(log_weight), axis=1)
    return Classes(member, {name: np.tile(z, count) for name, z in nodes.items()}, np.tile(log_weight, count))
