"""Jolly-Seber estimates, their variances (Pollock et al. 1990), and Hwang and Chao's (1995) correction.

Statistics are dicts of (..., occasion) arrays. What cannot be estimated comes out as NaN.
"""

from typing import TypeAlias

import numpy as np

from bayescap._arrays import BoolArray, FloatArray
from bayescap.records.statistics import caught_after, caught_before

Statistics: TypeAlias = dict[str, FloatArray]


def indicators(caught: BoolArray, lost: BoolArray) -> Statistics:
    """What each history adds to each statistic, (history, occasion).

    `caught` is (history, occasion), and `lost` says which histories end with a loss on capture.
    """
    before, after = caught_before(caught), caught_after(caught)
    so_far = caught.cumsum(axis=1)
    once_more, skipped = caught.sum(axis=1, keepdims=True) - so_far == 1, ~caught & after
    alive = ~(lost[:, None] & ~after)
    statistics = {
        "n": caught,
        "m": caught & before,
        "R": caught & alive,
        "r": caught & after,
        "z": skipped & before,
        # The rest are Hwang and Chao's statistics.
        "F1": once_more,  # caught exactly once after this occasion
        "g2": caught & (so_far == 2),  # caught now for the second time
        "z1": skipped & (so_far == 1),  # missed now, caught once before, and caught later
        "W": once_more & (so_far >= 2),  # caught at least twice so far, and exactly once later
        "once_before": (so_far - caught == 1) & (alive | caught),
    }
    # The captures so far, and their ordered pairs, among animals caught now (g), skipped (h), or not yet lost (f).
    for name, among in (("g", caught), ("h", skipped), ("f", alive | caught)):
        statistics |= {f"{name}_captures": among * so_far, f"{name}_pairs": among * so_far * (so_far - 1)}
    return {name: value.astype(float) for name, value in statistics.items()}


def _next_occasion(values: FloatArray) -> FloatArray:
    """Each occasion's value replaced by the next one's, with NaN for the last."""
    return np.concatenate([values[..., 1:], np.full_like(values[..., :1], np.nan)], axis=-1)


def _finite(values: FloatArray) -> FloatArray:
    """The values with NaN in place of infinities."""
    return np.where(np.isfinite(values), values, np.nan)


def estimates(s: Statistics, kind: str, bias_corrected: bool) -> Statistics:
    """The marked animals M, abundance N, survival phi and recruitment B, each with its SE, from the statistics `s`."""
    n, m, released, r, z = (s[name] for name in ("n", "m", "R", "r", "z"))
    correction = 1.0 if bias_corrected else 0.0
    is_first = np.arange(n.shape[-1]) == 0
    # R / r scales animals that were seen again up to all that were alive. The last occasion has no such ratio.
    scale_up = np.where(is_first[::-1] | (released == 0), np.nan, _finite((released + correction) / (r + correction)))
    if kind == "death-only":
        # With no entries, an animal first seen later was there all along: everyone counts as marked.
        first_seen_later = (n - m)[..., ::-1].cumsum(axis=-1)[..., ::-1] - (n - m)
        m, z = n, z + first_seen_later
    # With no deaths, the marked animals are simply all those marked and released so far.
    marked = (released - m).cumsum(axis=-1) - (released - m) if kind == "birth-only" else m + scale_up * z
    if kind == "death-only":
        size = marked
    else:
        marked = np.where(is_first, 0.0, marked)
        no_estimate = is_first | (n == 0) | (marked == 0)
        size = np.where(no_estimate, np.nan, _finite((n + correction) * marked / (m + correction)))
    at_large = marked - m + released
    # Seber's phi corrects only its numerator: the plain denominator's bias cancels that of taking a ratio.
    plain_at_large = np.where(r > 0, released * (1 + z / r), at_large)
    phi = _next_occasion(np.ones_like(n)) if kind == "birth-only" else _finite(_next_occasion(marked) / plain_at_large)
    births = _next_occasion(size) - phi * (size - n + released)

    release_error = 0 * n if kind == "birth-only" else 1 / r - 1 / released
    # Multiplying by 0 gives a variance of 0 that stays NaN where the estimate is NaN.
    marked_variance = np.where(marked == m, 0 * marked, (marked - m) * at_large * release_error)
    next_relative_variance = _next_occasion(marked_variance / marked**2)
    relative_variance = np.where(marked == m, 0 * marked, (marked - m) / at_large * release_error)
    unmarked_term = size * (size - n) * (size - marked) / (size * m)
    size_variance = size * (size - n) * at_large / marked * release_error + unmarked_term
    births_variance = (
        births**2 * next_relative_variance
        + relative_variance * (phi * released * (size - marked) / marked) ** 2
        + (size - n) * (_next_occasion(size) - births) * (size - marked) * (1 - phi) / (size * at_large)
        + _next_occasion(unmarked_term)
        + phi**2 * unmarked_term
    )
    variances = {"M": marked_variance, "N": size_variance, "B": births_variance}
    variances["phi"] = phi**2 * (next_relative_variance + relative_variance) + phi * (1 - phi) / at_large
    values = {"M": marked, "N": size, "phi": phi, "B": births}
    return values | {f"{name}_se": _finite(np.sqrt(variance)) for name, variance in variances.items()}


def with_heterogeneity(s: Statistics, kind: str) -> Statistics:
    """Hwang and Chao's N, the recruitment that follows from it, and the CV behind each occasion's N.

    The corrected N is the plain one plus `hidden` times the squared CV of capture probability.
    """
    plain, occasions = estimates(s, kind, False), s["n"].shape[-1]
    size, scale_up = plain["N"], s["R"] / s["r"]
    if kind == "birth-only":
        pairs, captures, hidden = s["f_pairs"], s["f_captures"], s["once_before"] * s["n"] / s["m"]
    else:
        pairs, captures = (s[f"g_{what}"] + s[f"h_{what}"] * scale_up for what in ("pairs", "captures"))
        hidden = (s["g2"] + (s["z1"] + s["W"]) * scale_up) * s["n"] / s["m"]
    pair_ratio = pairs / captures**2
    if kind == "death-only":
        # Every occasion takes its CV from the middle occasion, tau, except that one, which uses the one before it.
        middle = occasions // 2 + 1
        tau = np.where(np.arange(1, occasions + 1) == middle, middle - 1, middle)
        cv_squared, hidden = (size * pair_ratio)[..., tau - 1] * tau / (tau - 1) - 1, s["F1"] * scale_up
    else:
        # One CV serves every occasion. It is estimated on tau, the last occasion but one.
        tau, phi = occasions - 1, plain["phi"]
        known = np.concatenate([size[..., 1:2], size[..., 1:tau]], axis=-1)  # the second N stands in for the first
        entered = np.concatenate([known[..., :1], known[..., 1:] - phi[..., : tau - 1] * known[..., :-1]], axis=-1)
        surviving = np.concatenate([phi[..., : tau - 1], np.ones_like(phi[..., :1])], axis=-1)
        # For each cohort of entrants: how many are alive on occasion tau, and how many occasions they have had.
        present, chances = entered * surviving[..., ::-1].cumprod(axis=-1)[..., ::-1], np.arange(tau, 0, -1.0)
        ratio = (present @ chances) ** 2 / (present @ (chances * (chances - 1)))
        cv_squared = (pair_ratio[..., tau - 1] * ratio - 1)[..., None] + 0 * size
    cv_squared = np.maximum(_finite(cv_squared), 0)
    corrected = _finite(size + hidden * cv_squared)
    births = _next_occasion(corrected) - plain["phi"] * (corrected - s["n"] + s["R"])
    return {"N": corrected, "B": births, "cv": np.sqrt(cv_squared)}


def heterogeneity_errors(by_history: Statistics, frequency: FloatArray, kind: str) -> Statistics:
    """The SEs of the corrected N and B, by the delta method over the histories' counts.

    Poisson counts would include the variance of the true number itself, so that is taken off, as in Jolly's own.
    """
    design = np.concatenate(list(by_history.values()), axis=1)
    totals = frequency @ design
    # The first row is the totals themselves, and each later row nudges one of them, for forward differences.
    shifted = totals + np.vstack([np.zeros(len(totals)), 1e-5 * np.eye(len(totals))])
    perturbed = with_heterogeneity(dict(zip(by_history, np.split(shifted, len(by_history), axis=1), strict=True)), kind)
    errors = {}
    for name in ("N", "B"):
        influence = design @ (perturbed[name][1:] - perturbed[name][0]) / 1e-5
        errors[f"{name}_se"] = np.sqrt(frequency @ influence**2 - np.maximum(perturbed[name][0], 0))
    return errors
