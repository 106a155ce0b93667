"""Open models beside state-space JAGS models."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import bayescap as bc
from bayescap.engines.bayes.mixing import ess_and_r_hat
from benchmarks.cases import reference
from benchmarks.covariates import in_jags
from benchmarks.measure import BAYESCAP, agree, call, process


def effective_draws(draws: Any) -> float:
    return float(ess_and_r_hat(np.asarray(draws, dtype=float)[..., None])[0][0])


def check_agreement(name: str, ours: Any, theirs: Any) -> None:
    """Stop unless two sets of (chain, draw) draws have the same mean, to within their Monte Carlo error."""
    error = ours.std() * np.sqrt(1 / effective_draws(ours) + 1 / effective_draws(theirs))
    agree(name, ours.mean(), theirs.mean(), 4 * error)


def histories_of(data: bc.CaptureData) -> Any:
    """The (animal, occasion) captures."""
    frame = data.to_frame()
    return np.array([list(map(int, history)) for history in frame["ch"]]).repeat(frame["freq"], axis=0)


def states_for_jags(y: Any, name: str) -> dict[str, Any]:
    """The data, starting values and monitored variable for CJS or POPAN, from (animal, period) captures."""
    # An animal is known to be alive from its first capture to its last.
    since_first, alive = y.cumsum(axis=1) > 0, (y.cumsum(axis=1) > 0) & (y[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
    known = np.where(alive, 1, None)  # type: ignore[call-overload]
    if name == "CJS":
        given = {"n": len(y), "T": y.shape[1], "y": y, "z": known, "first": y.argmax(axis=1) + 1}
        return {"data": given, "inits": {"z": np.where(since_first & ~alive, 0, None)}, "monitor": "phi"}  # type: ignore[call-overload]
    spare = len(y) // 4
    given = {"M": len(y) + spare, "T": y.shape[1], "y": np.pad(y, ((0, spare), (0, 0)))}
    given |= {"z": np.vstack([known, np.full((spare, y.shape[1]), None)]), "w": [1] * len(y) + [None] * spare}
    states = np.vstack([np.where(alive, None, 0), np.ones((spare, y.shape[1]), dtype=int)])  # type: ignore[call-overload]
    return {"data": given, "inits": {"z": states, "w": [None] * len(y) + [0] * spare, "psi": 0.8}, "monitor": "N"}


def beside_state_space(folder: Path, jags_seconds: float) -> list[dict[str, object]]:
    path, rows = reference("open/dipper_pooled.inp"), []
    for name, quantity in (("CJS", "phi"), ("POPAN", "N in period 4")):
        fit = partial(bc.fit, data := bc.read(path), name, seed=1, progress=False)
        seconds, posterior = call(fit), fit().idata["posterior"]
        ours = (posterior["phi"] if name == "CJS" else posterior["N"][..., 0, 3]).to_numpy()
        whole = process(*BAYESCAP, "fit", path, "--model", name, "--seed", 1, repeats=3).seconds
        theirs, sampling = in_jags(
            folder, f"{name.lower()}.jags", states_for_jags(histories_of(data), name), jags_seconds
        )
        check_agreement(name, ours, theirs)
        rate, jags = effective_draws(ours) / seconds, effective_draws(theirs) / sampling
        times = {"whole process, s": f"{whole:.1f}", "the fit, s": f"{seconds:.2f}"}
        rates = {"bayescap": f"{rate:,.0f}", "JAGS": f"{jags:,.0f}", "x JAGS": f"{rate / jags:,.0f}"}
        rows.append({"model": name, "of": quantity, **times, **rates})
    return rows  # type: ignore[return-value]
