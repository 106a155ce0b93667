"""The log density of each prior, in NumPy."""

from typing import Any

import numpy as np
from scipy.special import expit, log_expit

from bayescap._arrays import FloatArray
from bayescap.priors import Prior


def log_density(prior: Prior, x: FloatArray, on_logit: bool = False) -> FloatArray:
    """The log density of a prior at each x, up to a constant.

    With `on_logit`, a Beta prior is for the probability whose logit is `x`, and the density is that of `x`.
    """
    params: Any = prior.parameters
    with np.errstate(divide="ignore", invalid="ignore"):
        match prior.distribution:
            case "Normal" | "HalfNormal":
                return -0.5 * ((x - params.get("mu", 0)) / params["sigma"]) ** 2
            case "Logistic":
                z = (x - params["mu"]) / params["s"]
                return log_expit(z) + log_expit(-z)
            case "StudentT" | "HalfStudentT":
                z = (x - params.get("mu", 0)) / params["sigma"]
                return -(params["nu"] + 1) / 2 * np.log1p(z**2 / params["nu"])
            case "Cauchy" | "HalfCauchy":
                return -np.log1p(((x - params.get("alpha", 0)) / params["beta"]) ** 2)
            case "Laplace":
                return -np.abs(x - params["mu"]) / params["b"]
            case "Exponential":
                return -params["lam"] * x
            case "Gamma":
                return (params["alpha"] - 1) * np.log(x) - params["beta"] * x
            case "LogNormal":
                return -0.5 * ((np.log(x) - params["mu"]) / params["sigma"]) ** 2 - np.log(x)
            case "Beta" if on_logit:
                return params["alpha"] * np.log(expit(x)) + params["beta"] * np.log(expit(-x))
            case "Beta":
                return (params["alpha"] - 1) * np.log(x) + (params["beta"] - 1) * np.log1p(-x)
            case "Dirichlet":
                return (params["a"] - 1) * np.log(np.maximum(x, 1e-300))
    # Only the Uniform is left.
    return np.where((params["lower"] <= x) & (x <= params["upper"]), 0.0, -np.inf)
