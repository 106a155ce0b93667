"""What a maximum-likelihood fit says about the groups in which no animal was seen."""

import numpy as np

from bayescap._arrays import FloatArray
from bayescap.closed.likelihood import Likelihood
from bayescap.closed.making import make_design
from bayescap.closed.ml.solve import Solution


def chance_missed(solution: Solution) -> FloatArray:
    """For each of the data's groups that is empty and shares detection, the chance that an animal there was missed.

    It is 0 for the other groups. Empty groups add nothing to the likelihood, so they are left out of the fit, and the
    estimates are then applied to a Design that has them.
    """
    fitted = solution.likelihood.design
    data, missed = fitted.data, np.zeros(len(fitted.data.groups))
    if data.observed.all() or fitted.model.pooling != "complete" or fitted.conventions < 4:
        return missed
    design = make_design(data, fitted.model, keep_empty=True)
    if design.groups == fitted.groups or design.basis.names != fitted.basis.names:
        return missed
    log_p_star = Likelihood(design).log_p_star(solution.parameters)[:, 0]
    # An empty group has just one stratum.
    missed[np.array(design.group_places)[design.strata.group[:, 0]]] = np.maximum(-np.expm1(log_p_star), 1e-300)
    return missed * (data.observed.to_numpy() == 0)
