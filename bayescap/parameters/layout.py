"""Layout: where each parameter's coefficients sit in the optimiser's vector, and among the sampler's variables."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from bayescap._arrays import FloatArray, zero_sum_basis
from bayescap.parameters.cells import Cells
from bayescap.parameters.classes import AmongAnimals

NamedEntries: TypeAlias = Mapping[Hashable, float]  # a vector's entries, under the names that its Layout gives them
# In each start, a mixture's classes lie this far apart from first to last, and their log odds rise by this much.
_MIXTURE_STARTS = ((1.5, 0.0), (3.0, -1.5), (3.0, 1.5))
_SIGMA_START = 0.7


@dataclass(frozen=True)
class Values:
    """A model's coefficients, by parameter. A parameter that is wholly fixed has none."""

    beta: Mapping[str, Any]  # (column, batch)
    shift: Mapping[str, Any]  # (class column, mixture class, batch): what each class adds to some coefficients
    sigma: Mapping[str, Any]  # (batch,)
    log_pi: Any  # (mixture class, batch)
    log_f0: Any = None  # (f0, batch): in a full likelihood, the logs of the numbers never seen
    effects: Mapping[str, Any] = field(default_factory=dict)  # (effect, batch), for random terms; only in a posterior
    tilts: Any = None  # (tilt, batch), for the shares of any missing values


class Layout:
    """The vector holds the coefficients, any tilts, the classes' shifts and log odds, the sigmas, and last any log f0.

    The shifts and log odds are measured against the first class.
    """

    def __init__(
        self, cells: Mapping[str, Cells], among_animals: AmongAnimals, n_f0: int = 0, n_tilts: int = 0
    ) -> None:
        self._cells, self._among = cells, among_animals
        self._later_classes = among_animals.n_classes - 1
        sizes: dict[Any, int] = {("beta", name): len(own.names) for name, own in cells.items()}
        self.n_coefficients = sum(sizes.values())
        sizes["tilts"] = n_tilts
        sizes |= {("shift", name): len(cells[name].class_names) * self._later_classes for name in among_animals.mixed}
        sizes["pi"] = self._later_classes if among_animals.fixed_pi is None else 0
        sizes |= {("sigma", name): 0 if name in among_animals.fixed_sigma else 1 for name in among_animals.normal}
        sizes["f0"] = n_f0
        ends = np.cumsum(list(sizes.values()))
        self.part = {key: slice(end - size, end) for (key, size), end in zip(sizes.items(), ends, strict=True)}
        self.size = int(ends[-1])

    @property
    def names(self) -> list[Hashable]:
        """A name for each entry, by which it can be found in the vector of a model with other terms."""
        names: list[Hashable] = []
        for key, part in self.part.items():
            columns = self._cells[key[1]].names if key[0] == "beta" else range(part.stop - part.start)
            names += [(key, column) for column in columns]
        return names

    def from_vector(self, theta: Any, algebra: Any) -> Values:
        """The values in an (entry, batch) vector, in an algebra that may be able to differentiate them."""
        among, part, batch, xp = self._among, self.part, theta.shape[1], algebra.xp
        beta = {name: theta[part["beta", name]] for name, cells in self._cells.items() if cells.names}
        shift = {}
        for name in among.mixed:
            later = xp.reshape(theta[part["shift", name]], (-1, self._later_classes, batch))
            shift[name] = xp.concatenate([np.zeros((later.shape[0], 1, batch)), later], axis=1)
        # Sigma enters as itself. The likelihood is even in it, so 0 is an ordinary stationary point.
        sigma = self._sigmas(lambda name: theta[part["sigma", name].start], batch)
        if among.fixed_pi is not None:
            log_pi = np.log([[among.fixed_pi], [1 - among.fixed_pi]]) + np.zeros(batch)
        else:
            first = np.zeros((1, batch))
            log_odds = xp.concatenate([first, theta[part["pi"]]]) if among.mixed else first
            log_pi = log_odds - algebra.log_sum_exp(log_odds, 0)
        log_f0, tilts = (theta[part[key]] if part[key].start < part[key].stop else None for key in ("f0", "tilts"))
        return Values(beta, shift, sigma, log_pi, log_f0, tilts=tilts)

    def from_draws(self, draws: Mapping[str, FloatArray]) -> Values:
        """The values in the sampler's variables, each of which is (draw, ...)."""
        drawn = {name: np.moveaxis(value, 0, -1) for name, value in draws.items()}
        batch = next(iter(drawn.values())).shape[-1]
        beta = {
            name: np.vstack([drawn[key] for key in (f"{name}_intercept", f"{name}_effect") if key in drawn])
            for name, cells in self._cells.items()
            if cells.names
        }
        shift = {}
        for name in self._among.mixed:
            shift[name] = drawn[f"{name}_class_offset"][None]
            if f"{name}_class_effect" in drawn:
                effects = zero_sum_basis(self._among.n_classes) @ drawn[f"{name}_class_effect"]
                shift[name] = np.concatenate([shift[name], effects])
        log_pi = np.log(np.maximum(drawn["pi"], 1e-300)) if self._among.mixed else np.zeros((1, batch))
        sigma = self._sigmas(lambda name: drawn[f"sigma_{name}"], batch)
        random = {name: drawn[f"{name}_random"] for name in beta if f"{name}_random" in drawn}
        return Values(beta, shift, sigma, log_pi, effects=random, tilts=drawn.get("missing_tilts"))

    def _sigmas(self, estimated: Any, batch: int) -> dict[str, Any]:
        fixed = self._among.fixed_sigma
        return {name: np.full(batch, fixed[name]) if name in fixed else estimated(name) for name in self._among.normal}

    def plain_starts(self) -> FloatArray:
        """The (entry, start) vectors from which to fit the model with all animals alike."""
        count = max(len(cells.parameter.starts) for cells in self._cells.values())
        starts = np.zeros((self.size, count))
        for name, cells in self._cells.items():
            starts[self.part["beta", name]][:1] = np.resize(cells.parameter.starts, count)
        return starts

    def starts_about(self, plain: FloatArray) -> FloatArray:
        """The (entry, start) vectors from which to fit heterogeneity, given the optimum with all animals alike."""
        among, rank = self._among, np.linspace(0, 1, self._later_classes + 1)[1:]
        # Which end is the higher matters only beside another mixture, or shares that are fixed.
        signs = (1, -1) if len(among.mixed) > 1 or among.fixed_pi is not None else (1,)
        patterns = [(*start, sign) for start in _MIXTURE_STARTS for sign in signs] if among.mixed else [(0.0, 0.0, 1)]
        starts = np.repeat(np.clip(plain, -4, 4)[:, None], len(patterns), axis=1)
        for start, (spread, tilt, sign) in zip(starts.T, patterns, strict=True):
            if among.fixed_pi is None:
                start[self.part["pi"]] = tilt * rank
            for name in among.mixed:
                signed_spread = spread * (sign if name == among.mixed[-1] else 1)
                start[self.part["shift", name]][: self._later_classes] = signed_spread * rank
                start[self.part["beta", name].start] -= signed_spread / 2 / self._cells[name].parameter.scale
            for name in among.normal:
                start[self.part["sigma", name]] = _SIGMA_START
        return starts
