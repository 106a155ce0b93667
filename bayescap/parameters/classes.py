"""The latent classes of animals: those of a mixture, crossed with the quadrature nodes for each normal effect."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from scipy.special import logsumexp

from bayescap._arrays import Array, FloatArray
from bayescap.variation.logit_normal import LogitNormal

Levels: TypeAlias = tuple[int, ...]  # how fine the quadrature rule is, for each normal effect
_FEW_NODES = (5, 7, 11)  # at the first levels, which are Gauss-Hermite; the rest are even grids
_FINEST_LEVEL = {1: 9, 2: 5}  # by the number of normal effects
_NO_WEIGHT = -100.0  # a log weight
_LEAST_WEIGHT = 1e-7  # beside the largest, for the corners of a product rule; it falls with the level


@dataclass(frozen=True)
class Classes:
    member: FloatArray  # (mixture class, class), 0 or 1
    nodes: dict[str, FloatArray]  # (class,), for each parameter with a normal effect
    log_weight: FloatArray  # (class,): the weight of each node

    @property
    def count(self) -> int:
        return len(self.log_weight)

    @property
    def inputs(self) -> dict[str, Array]:
        nodes = {f"{name}_nodes": z for name, z in self.nodes.items()}
        return {"class_member": self.member, "node_log_weight": self.log_weight, **nodes}

    def padded(self, count: int) -> "Classes":
        """The same rule, with copies of its last node that have no weight, if it has fewer nodes than `count`."""
        if not self.nodes or self.count >= count:
            return self
        taken = np.minimum(np.arange(count), self.count - 1)
        log_weight = np.pad(self.log_weight, (0, count - self.count), constant_values=_NO_WEIGHT)
        return Classes(self.member[:, taken], {name: z[taken] for name, z in self.nodes.items()}, log_weight)


@dataclass(frozen=True)
class AmongAnimals:
    """Which parameters differ among animals in ways that no covariate explains. By default none does."""

    normal: tuple[str, ...] = ()  # the parameters with a normal effect on the link scale
    mixed: tuple[str, ...] = ()  # the parameters that differ between the classes of one mixture
    n_classes: int = 1  # of that mixture
    fixed_sigma: Mapping[str, float] = field(default_factory=dict)  # by parameter
    fixed_pi: float | None = None  # the share of the first of two classes
    first_levels: Levels = ()  # the quadrature to begin with

    @property
    def varies(self) -> bool:
        return bool(self.normal or self.mixed)

    def classes(self, levels: Levels, nodes: int | None = None) -> Classes:
        """The classes under the rules at these levels; or with `nodes`, under Gauss-Hermite rules as in MARK."""
        rules = [_rule(nodes, level) for level in levels]
        z = [grid.ravel() for grid in np.meshgrid(*(z for z, _ in rules))]
        log_weight = sum((grid.ravel() for grid in np.meshgrid(*(weight for _, weight in rules))), np.zeros(1))
        further_cut = 30 if nodes else 2 * max(levels, default=0) - 6
        kept = log_weight - log_weight.max() > np.log(_LEAST_WEIGHT) - further_cut
        return self._crossed([one[kept] for one in z], log_weight[kept] - logsumexp(log_weight[kept]))

    def median_animals(self) -> Classes:
        """One class for each of the mixture's, with every normal effect at 0."""
        return self._crossed([np.zeros(1)] * len(self.normal), np.zeros(1))

    def _crossed(self, z: list[FloatArray], log_weight: FloatArray) -> Classes:
        member = np.eye(self.n_classes).repeat(len(log_weight), axis=1)
        nodes = {name: np.tile(own, self.n_classes) for name, own in zip(self.normal, z, strict=True)}
        return Classes(member, nodes, np.tile(log_weight, self.n_classes))


def _spacing(level: int) -> float:
    return 2 / 1.5**level


def _rule(nodes: int | None, level: int) -> tuple[FloatArray, FloatArray]:
    """The nodes for one standard normal effect, and their log weights up to a constant."""
    if nodes is not None or level < len(_FEW_NODES):
        rule = LogitNormal().rule(0, nodes or _FEW_NODES[level], 0)
        return rule.nodes, rule.log_weight
    each_side = int((3.5 + level / 2) / _spacing(level))
    z = _spacing(level) * np.arange(-each_side, each_side + 1)
    return z, -(z**2) / 2


def level_for(trials: int) -> int:
    """The level that resolves the peak which one animal's record, of so many trials, gives its own effect."""
    return next((level for level in range(2, 9) if _spacing(level) ** 2 * trials < 6), 9)


def raised(levels: Levels, by: int = 0) -> Levels:
    """Every level raised by so much, but no further than the finest that is affordable."""
    return tuple(min(level + by, _FINEST_LEVEL[len(levels)]) for level in levels)


def clearly_finer(level: int) -> int:
    """The level against which a rule is checked. The first few are too alike for the next one to do."""
    return level + (2 if level < len(_FEW_NODES) else 1)


def refined(levels: Levels, measure: Callable[[Levels], FloatArray], tolerance: float) -> tuple[Levels, float]:
    """Raise the levels until a finer rule for any one effect hardly changes the `measure`, and give the change left."""
    while True:
        finer = [(*levels[:place], clearly_finer(level), *levels[place + 1 :]) for place, level in enumerate(levels)]
        as_it_is = measure(levels)
        changes = [float(np.abs(measure(other) - as_it_is).max()) for other in finer]
        wanted = [level + 1 if change > tolerance else level for level, change in zip(levels, changes, strict=True)]
        if (higher := raised(tuple(wanted))) == levels:
            return levels, max(changes, default=0.0)
        levels = higher
