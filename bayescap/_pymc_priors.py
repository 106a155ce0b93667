"""Makes, checks and describes the PyMC distributions that users give as priors."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayescap._imports import import_pymc
from bayescap.errors import ModelError, unknown

# A prior's density must be 0 at each of these distances outside the parameter's range.
_NEAR_TO_FAR = np.array([1e-6, 1e-3, 0.1, 0.5, 2.0, 10.0, 100.0])


def is_distribution(value: object) -> bool:
    """Whether a value is a PyMC distribution, as `.dist()` returns. PyMC need not be imported to tell."""
    return hasattr(getattr(getattr(value, "owner", None), "op", None), "ndim_supp")


def by_name(name: object, parameters: Mapping[str, Any]) -> Any:
    """The continuous PyMC distribution of that name, with the given parameters."""
    pm = import_pymc()
    known: dict[str, Any] = {
        key: member for key, member in vars(pm).items() if inspect.isclass(member) and issubclass(member, pm.Continuous)
    }
    if not isinstance(name, str) or name not in known:
        raise ModelError(unknown("distribution", name, known))
    try:
        return known[name].dist(**parameters)
    except (TypeError, ValueError) as error:
        raise ModelError(f"PyMC cannot make a {name} from these parameters ({error}).") from None


def name_and_description(distribution: Any) -> tuple[str, str]:
    """A PyMC distribution's name, and a text that also shows its parameters."""
    op = distribution.owner.op
    name = getattr(op, "_print_name", (type(op).__name__,))[0]
    try:
        described = import_pymc().printing.str_for_dist(distribution)
    except Exception:  # PyMC's printing does not cover every graph
        described = name
    return name, described


def fault(distribution: Any, lower: float, upper: float, is_vector: bool) -> str:
    """The reason why a distribution cannot be the prior on a parameter between these bounds, or "" if it can."""
    pm = import_pymc()
    if distribution.name is not None:
        return "it belongs to a model; make it with .dist(), and no name"
    if not distribution.dtype.startswith("float"):
        return "it is discrete"
    if distribution.ndim != is_vector:
        return "it must be for one vector of shares" if is_vector else "it must be for one number"
    try:
        draws = pm.draw(distribution, 20, random_seed=0, mode="FAST_COMPILE")
    except (NotImplementedError, ValueError):
        return "it is improper, or its parameters are out of range"
    if is_vector:
        return "" if (draws >= 0).all() and np.allclose(draws.sum(axis=-1), 1) else "its shares must sum to 1"
    outside = np.concatenate([lower - _NEAR_TO_FAR, upper + _NEAR_TO_FAR])
    points = np.append(outside[np.isfinite(outside)], draws[0])
    with np.errstate(all="ignore"):
        try:
            density = pm.logp(distribution, points).eval(mode="FAST_COMPILE")
        except ValueError:
            return "its parameters are out of range"
    if (density[:-1] > -np.inf).any() or (draws < lower).any() or (draws > upper).any():
        return f"it reaches outside {lower:g} to {upper:g}; truncate it"
    return ""
