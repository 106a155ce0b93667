"""Whether a fitted model reproduces the capture frequencies, the catches and the common histories."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from bayescap._arrays import FloatArray
from bayescap.closed.design import Design
from bayescap.closed.likelihood import Likelihood, Parameters
from bayescap.closed.ml.goodness import frequency_cells, log_histories, pass_cells
from bayescap.results.check import Check, judged

_SIZE = 0.002
_LEAST_EXPECTED = 5
_BUDGET = 3_000_000  # array elements


def goodness_checks(likelihood: Likelihood, fitted: Sequence[Parameters], histories: bool) -> list[Check]:
    """`fitted` is the estimate, or a few posterior draws, each with the blocks as its batch."""
    design = likelihood.design
    removal = design.never_recaptured
    cost = design.strata.seen.size * fitted[0].log_pi.shape[1] * (len(design.states) ** 2 + 50 * design.sightings)
    if (design.data.tally.lost.any() and not removal) or cost > _BUDGET:
        return []
    fitted = fitted[: max(_BUDGET // cost, 4)]
    checks = []
    # Without a family, the tests for heterogeneity and behaviour see the same faults more sharply.
    if design.variation.varies or design.data.kind != "histories":
        cells = [(pass_cells if removal else frequency_cells)(design, parameters) for parameters in fitted]
        observed, expected = np.mean(cells, axis=0).sum(axis=1)
        checks += _catches(design, observed, expected) if removal else _frequencies(design, observed, expected)
    if histories and design.data.kind in ("histories", "lists") and not design.variables.individual:
        checks += _histories(design, np.mean([np.exp(log_histories(likelihood, one)) for one in fitted], axis=0))
    return checks


def _pearson(observed: FloatArray, expected: FloatArray, n_parameters: int) -> float:
    """The p-value, once neighbouring cells are pooled until each expects enough; NaN with no degrees of freedom."""
    pooled, waiting = [], np.zeros(2)
    for cell in np.column_stack([observed, expected]):
        waiting = waiting + cell
        if waiting[1] >= _LEAST_EXPECTED:
            pooled.append(waiting)
            waiting = np.zeros(2)
    if (df := len(pooled) - 1 - n_parameters) < 1:
        return np.nan
    seen, due = np.transpose([*pooled[:-1], pooled[-1] + waiting])
    return float(chdtrc(df, ((seen - due) ** 2 / due).sum()))


def _frequencies(design: Design, observed: FloatArray, expected: FloatArray) -> list[Check]:
    if np.isnan(p_value := _pearson(observed, expected, 1 + design.variation.n_shape_parameters)):
        return []
    excess = (observed[0] - expected[0]) / np.sqrt(max(expected[0], 1))
    way = "N may be wrong in either direction"
    if excess > 1:
        way = "Too many were seen only once: N is too low if they are hard to catch, and too high if they are misread"
    elif excess < -1:
        way = "Too few were seen only once, so N is likely too high"
    failure = f"The model does not match how often animals were seen ({{p}}). {way}."
    return [judged("capture frequencies", p_value, _SIZE, failure, "Run analyse, which tries the other families.")]


def _catches(design: Design, observed: FloatArray, expected: FloatArray) -> list[Check]:
    shaping = sum("group" not in term for term in design.basis.terms) if design.variables.by_occasion else 1
    if np.isnan(p_value := _pearson(observed, expected, shaping + design.variation.n_shape_parameters)):
        return []
    catches = ", ".join(f"{catch:.0f}" for catch in observed[:8]) + ("..." if len(observed) > 8 else "")
    failure = (
        f"The catches ({catches}) do not fall as the model says ({{p}}), "
        "so capture probability changed between passes. If it fell, N is too low; if it rose, too high."
    )
    remedy = "Give each pass's effort, or fit Schnute, which has a separate first pass, or Mh."
    return [judged("catches", p_value, _SIZE, failure, remedy)]


def _histories(design: Design, chance: FloatArray) -> list[Check]:
    """Each history that is expected often is a cell, and the rest make one more."""
    animals = design.animals
    expected = chance * design.strata.seen[animals.stratum, animals.block]
    common = expected >= _LEAST_EXPECTED
    observed, expected = animals.records.frequency[common], expected[common]
    total = design.data.n_observed
    statistic = ((observed - expected) ** 2 / expected).sum()
    statistic += (observed.sum() - expected.sum()) ** 2 / max(total - expected.sum(), _LEAST_EXPECTED)
    if common.sum() < 2:
        return []
    failure = (
        "The model does not match the capture histories ({p}), and N may be wrong in either direction. Animals may "
        "have come and gone, or respond to their latest capture."
    )
    # No degrees of freedom are taken off for the parameters, so this fails only on plain misfit.
    return [judged("histories", float(chdtrc(common.sum(), statistic)), _SIZE, failure, "Run analyse.")]
