"""Whether a model reproduces the new animals and the recaptures on each occasion of a batch-marking study."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc, expit

from bayescap.closed.expected import first_capture_probabilities, logits
from bayescap.closed.likelihood import Likelihood, Parameters
from bayescap.records.batch_marks import totals
from bayescap.results.check import CLOSURE, NOT_POSSIBLE, Check, judged

_SIZE = 0.01


def batch_checks(likelihood: Likelihood, fitted: Sequence[Parameters]) -> list[Check]:
    """Pearson's statistic. The new animals are multinomial over the occasions, and the recaptures binomial."""
    design, closure = likelihood.design, Check(CLOSURE, NOT_POSSIBLE, "It takes each animal's own history.")
    at = Parameters(*(np.mean(values, axis=0) for values in zip(*fitted, strict=True)))
    stratum, block = np.nonzero(design.strata.seen)
    places = np.array(design.group_places)[design.strata.group[stratum, block]]
    n, m, released = (counts[places] for counts in totals(design.data))
    at_large = np.cumsum(released - m, axis=1) - (released - m)
    first = first_capture_probabilities(design, at, np.arange(design.n_strata))[stratum, :, 0, block]
    c = expit(logits(design, at, design.basis.profile_part[design.strata.profile])[stratum, :, 1, 0, block])
    new, exposed = first * design.strata.seen[stratum, block][:, None], at_large * design.strata.sampled[stratum]
    residual = np.append(n - m - new, m - exposed * c)
    variance = np.append(new, exposed * c * (1 - c))
    df = (variance > 0.01).sum() - len(places) - len(design.basis.names) * len(design.blocks)
    if df < 1:
        return [closure]
    failure = (
        "The model does not match the catches and recaptures on each occasion ({p}). If it has time effects, animals "
        "probably came, went or lost their marks, and N is too high."
    )
    # Counts that are expected less than once would otherwise fail it by chance.
    p_value = float(chdtrc(df, (residual**2 / np.maximum(variance, 1)).sum()))
    return [closure, judged("catches", p_value, _SIZE, failure, "Run analyse, or fit Mt or Mtb.")]
