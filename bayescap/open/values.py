"""The parameters' Values: from the optimiser's free vector, and from the sampler's draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayescap._arrays import FloatArray, zero_sum_basis
from bayescap.open.algebra import Plain
from bayescap.open.design import Design
from bayescap.open.likelihood import Values

# Each start has a mixture's classes this far apart from first to last, with log odds that rise by this much.
_MIXTURE_STARTS = ((1.5, 0.0), (3.0, -1.5), (3.0, 1.5))
_INTERCEPT_STARTS = {"phi": [0.5], "p": [-0.5], "gamma": [-1.0, -1.0, 0.5], "gamma_prime": [-1.0, 1.0, -1.0]}


class Layout:
    """The free vector holds the coefficients, then the classes' shifts and log odds against the first, the sigmas,
    and last any log f0."""

    def __init__(self, design: Design, n_unseen: int = 0) -> None:
        self.design, form, fixed = design, design.form, design.model.fixed
        self._steps = (design.model.classes if form.mixed else 1) - 1
        sizes = {name: len(cells.names) for name, cells in design.cells.items()}
        self.n_coefficients = sum(sizes.values())
        sizes |= {f"shift_{name}": len(design.cells[name].class_names) * self._steps for name in form.mixed}
        sizes["pi"] = self._steps * ("pi" not in fixed)
        sizes |= {f"sigma_{name}": int(f"sigma_{name}" not in fixed) for name in form.normal}
        sizes["f0"] = n_unseen
        ends = np.cumsum(list(sizes.values()))
        self.part = {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}
        self.size = int(ends[-1])

    def values(self, theta: Any, do: Any = None) -> Values:
        do, design, part, batch = do or Plain(), self.design, self.part, theta.shape[1]
        fixed, xp = design.model.fixed, do.xp
        beta = {name: theta[part[name]] for name, cells in design.cells.items() if cells.names}
        shift = {}
        for name in design.form.mixed:
            later = xp.reshape(theta[part[f"shift_{name}"]], (-1, self._steps, batch))
            shift[name] = xp.concatenate([np.zeros((later.shape[0], 1, batch)), later], axis=1)
        # Sigma enters as itself. The likelihood is even in it, so 0 is an ordinary stationary point.
        sigma = {
            name: np.full(batch, fixed[key]) if (key := f"sigma_{name}") in fixed else theta[part[key].start]
            for name in design.form.normal
        }
        if "pi" in fixed:
            return Values(beta, shift, sigma, np.log([[fixed["pi"]], [1 - fixed["pi"]]]) + np.zeros(batch))
        odds = xp.concatenate([np.zeros((1, batch)), theta[part["pi"]]]) if self._steps else np.zeros((1, batch))
        return Values(beta, shift, sigma, odds - do.log_sum_exp(odds, 0))

    def plain_starts(self) -> FloatArray:
        """(entry, start), with all animals alike. Emigration can have a second peak."""
        starts = np.zeros((self.size, 1 + 2 * ("gamma_prime" in self.part)))
        for name, at in _INTERCEPT_STARTS.items():
            if name in self.part:
                starts[self.part[name]][:1] = np.resize(at, starts.shape[1])
        return starts

    def starts_about(self, plain: FloatArray) -> FloatArray:
        """(entry, start), from the optimum with all animals alike."""
        form, rank = self.design.form, np.linspace(0, 1, self._steps + 1)[1:]
        # Which end is the higher matters only beside another mixture, or shares that are fixed.
        signs = (1, -1) if len(form.mixed) > 1 or "pi" in self.design.model.fixed else (1,)
        patterns = [(*one, sign) for one in _MIXTURE_STARTS for sign in signs] if form.mixed else [(0.0, 0.0, 1)]
        starts = np.repeat(np.clip(plain, -4, 4)[:, None], len(patterns), axis=1)
        for start, (reach, tilt, sign) in zip(starts.T, patterns, strict=True):
            start[self.part["pi"]] = (tilt * rank)[: len(start[self.part["pi"]])]
            for name in form.mixed:
                step = reach * (sign if name == form.mixed[-1] else 1)
                start[self.part[f"shift_{name}"]][: self._steps] = step * rank
                start[self.part[name].start] -= step / 2 / self.design.cells[name].scale
            for name in form.normal:
                start[self.part[f"sigma_{name}"]] = 0.7
        return starts


def from_draws(design: Design, draws: Mapping[str, FloatArray], which: Any) -> Values:
    """Each variable's draws are (draw, ...)."""
    own = {name: np.moveaxis(value[which], 0, -1) for name, value in draws.items()}
    form, fixed, batch = design.form, design.model.fixed, next(iter(own.values())).shape[-1]
    beta = {
        name: np.vstack([own[key] for key in (f"{name}_intercept", f"{name}_effect") if key in own])
        for name, cells in design.cells.items()
        if cells.names
    }
    shift = {}
    for name in form.mixed:
        shift[name] = own[f"{name}_class_offset"][None]
        if f"{name}_class_effect" in own:
            effects = zero_sum_basis(design.model.classes) @ own[f"{name}_class_effect"]
            shift[name] = np.concatenate([shift[name], effects])
    sigma = {name: own[key] if (key := f"sigma_{name}") in own else np.full(batch, fixed[key]) for name in form.normal}
    return Values(beta, shift, sigma, np.log(np.maximum(own["pi"], 1e-300)) if form.mixed else np.zeros((1, batch)))
