"""The model for N across groups in PyTensor, term for term as in `closed/across_groups.py`. Sites are (1, site)."""

from typing import Any

import pytensor.tensor as pt

from bayescap.closed.bayes.variables import Variables


def numbers_seen(add: Variables, p_star: Any) -> Any:
    """The log chance of each site's number seen, up to a constant. `p_star` is (stratum, block)."""
    log_mean = add.data("site_offset") + add.draw("abundance_intercept", "abundance_intercept", ())
    if add.has("abundance_effects"):
        effect = add.draw("abundance_effect", "abundance_effects", ("abundance_coefficient",))
        log_mean = log_mean + (effect[:, None] * add.data("site_columns")).sum(axis=0, keepdims=True)
    log_mean = log_mean + pt.log(_at_sites(add, p_star.ravel()))[None]
    seen, mean = add.data("site_seen"), pt.exp(log_mean)
    if not add.has("abundance_cv"):
        return add.data("counted") * (seen * log_mean - mean).sum()
    dispersion = add.draw("abundance_cv", "abundance_cv", ()) ** 2
    rising = (add.data("sites_exceeding") * pt.log1p(add.data("site_steps") * dispersion)).sum()
    rest = (seen * log_mean - (seen + 1 / dispersion) * pt.log1p(dispersion * mean)).sum()
    return add.data("counted") * (rising + rest)


def _at_sites(add: Variables, by_stratum: Any) -> Any:
    typical = by_stratum[add.data("site_typical")]
    if not add.structure.sites_adjusted:
        return typical
    factor = (add.data("stratum_share") * by_stratum[add.data("stratum_typical")] / by_stratum).sum()
    return pt.minimum(typical / factor, 1.0)
