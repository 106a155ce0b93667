"""Sentences that the findings of any analysis share."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from bayescap.errors import joined

ALLOWED_FOR = 0.05  # a weight
_CLEAR = 4.0  # in AIC


def sorted_by_evidence(
    considered: Mapping[str, Any],
    behind: pd.Series,
    averaged: Mapping[str, Any],
    weights: pd.Series,
    effects_in: Callable[[Any], Sequence[str]],
    *,
    first: Sequence[str] = (),
    named: Callable[[str], str] = str,
    described: Callable[[str, Any], str] = lambda effect, fit: effect,
    nothing: str = "nothing that clearly varies",
) -> list[str]:
    """Which effects were found, allowed for or absent. One that was found is `described` from its best fit."""
    has = {name: effects_in(fit) for name, fit in considered.items()}
    found, allowed, absent = [], [], []
    for effect in dict.fromkeys([*first, *(effect for effects in has.values() for effect in effects)]):
        with_it = [name for name in considered if effect in has[name]]
        if not with_it:
            continue
        weight = sum(weights[name] for name, fit in averaged.items() if effect in effects_in(fit))
        lead = behind.drop(with_it, errors="ignore").min() - behind[with_it].min()
        if lead > _CLEAR:
            found.append(described(effect, considered[behind[with_it].idxmin()]))
        elif weight >= ALLOWED_FOR:
            allowed.append(f"{named(effect)} ({weight:.0%})")
        else:
            absent.append(named(effect))
    lines = [f"Found: {joined(found) or nothing}."]
    if allowed:
        lines.append(f"Not clearly shown, but allowed for (weight): {joined(allowed)}.")
    if absent:
        lines.append(f"No sign of {joined(absent, 'or')}.")
    return lines


def left_out_covariates(left_out: Mapping[str, str]) -> list[str]:
    reasons = [f"{name!r} ({reason})" for name, reason in left_out.items()]
    shown = reasons if len(reasons) <= 6 else [*reasons[:5], f"{len(reasons) - 5} more"]
    return [f"Covariates not used: {joined(shown)}."] if reasons else []
