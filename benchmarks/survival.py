"""CJS with a covariate, and the robust design, beside JAGS and Stan: effective draws per second of sampling."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import bayescap as bc
from bayescap._threads import available_cores
from benchmarks.analysis_cases import open_study
from benchmarks.covariates import in_jags, write_json
from benchmarks.measure import call, process
from benchmarks.samplers import PEERS
from benchmarks.state_space import check_agreement, effective_draws, histories_of, states_for_jags

_OCCASIONS = 3  # in each period of the robust design
_STAN_DRAWS = 2000  # in each chain, which is as many as bayescap takes on small data

Timed = tuple[Any, float]  # some (chain, draw) draws, and the seconds that they took


def survival_beside_peers(folder: Path, jags_seconds: float) -> list[dict[str, object]]:
    """A row for each model, size of study and peer. The larger studies have ten times the animals."""
    process("Rscript", PEERS / "stan.R", "compile", PEERS / "cjs_mass.stan", folder / "cjs_mass.rds")
    rows = []
    for times in (1, 10):
        rows += _with_mass(folder, open_study(190 * times, 6, covariates=("mass",)), jags_seconds * times**0.5)
    for times in (1, 10):
        data = open_study(120 * times, 5, occasions=_OCCASIONS, p=0.3, away=0.2)
        rows += _robust(folder, data, jags_seconds * times**0.5)
    return rows


def _with_mass(folder: Path, data: bc.CaptureData, jags_seconds: float) -> list[dict[str, object]]:
    """The draws that are counted are those of the slope of survival on mass."""
    frame, y = data.to_frame(), histories_of(data)
    mass = frame["mass"].repeat(frame["freq"]).to_numpy()
    x, is_released = (mass - mass.mean()) / mass.std(), y[:, :-1].any(axis=1)
    x, y = x[is_released], y[is_released]
    left = y[:, ::-1].argmax(axis=1)
    span = y.shape[1] - 1 - left - y.argmax(axis=1)
    summed = {"n": len(y), "x": x, "span": span, "left": left, "recaptures": y.sum() - len(y)}
    by_state = states_for_jags(y, "CJS")
    by_state["data"]["x"], by_state["monitor"] = x, "slope"
    by_hand = {"data": summed | {"one": np.ones_like(left)}, "inits": {"slope": 0}, "monitor": "slope"}
    given, out = write_json(folder / "stan.json", summed | {"T": y.shape[1]}), folder / "stan-out.json"
    process(
        "Rscript", PEERS / "any_stan.R", folder / "cjs_mass.rds", given, available_cores(), out, "slope", _STAN_DRAWS
    )
    from_stan = json.loads(out.read_text())
    peers = {
        "JAGS, states": in_jags(folder, "cjs_mass.jags", by_state, jags_seconds),
        "JAGS, summed": in_jags(folder, "cjs_mass_summed.jags", by_hand, jags_seconds),
        "Stan, summed": (np.array(from_stan["draws"]), from_stan["sampling"]),
    }
    return _rows("CJS with mass", data, _ours(data, bc.CJS(phi="~ mass"), "phi_effect"), peers)


def _robust(folder: Path, data: bc.CaptureData, jags_seconds: float) -> list[dict[str, object]]:
    """The draws that are counted are those of survival."""
    y = histories_of(data)
    captures = y.reshape(len(y), -1, _OCCASIONS).sum(axis=2)
    frequencies = np.bincount(captures.ravel(), minlength=_OCCASIONS + 1)[1:]
    given = states_for_jags(np.minimum(captures, 1), "CJS")
    given["data"] |= {"K": _OCCASIONS, "frequencies": frequencies, "visits": frequencies.sum()}
    peers = {"JAGS, states": in_jags(folder, "robust.jags", given, jags_seconds)}
    return _rows("robust design", data, _ours(data, bc.RobustDesign(emigration="random"), "phi"), peers)


def _ours(data: bc.CaptureData, model: Any, variable: str) -> Timed:
    fit = partial(bc.fit, data, model, seed=1, progress=False)
    draws = fit().idata["posterior"][variable].to_numpy()
    return draws.reshape(draws.shape[:2]), call(fit)


def _rows(model: str, data: bc.CaptureData, ours: Timed, peers: dict[str, Timed]) -> list[dict[str, object]]:
    rate, rows = effective_draws(ours[0]) / ours[1], list[dict[str, object]]()
    for peer, (draws, seconds) in peers.items():
        check_agreement(f"{model}, in {peer}", ours[0], draws)
        theirs = effective_draws(draws) / seconds
        about: dict[str, object] = {"model": model, "seen": f"{data.n_observed:,}", "the fit, s": f"{ours[1]:.2f}"}
        rates = {
            "bayescap": f"{rate:,.0f}",
            "peer": peer,
            "its rate": f"{theirs:,.1f}",
            "x peer": f"{rate / theirs:,.1f}",
        }
        rows.append(about | rates)
    return rows
