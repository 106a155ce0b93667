"""Random year effects on the bats beside JAGS; and time and memory as a random effect gains levels."""

import json
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

import bayescap as bc
from benchmarks.cases import reference
from benchmarks.covariates import in_jags
from benchmarks.measure import agree, peak_megabytes, process
from benchmarks.state_space import effective_draws, histories_of, states_for_jags

LEVELS = (20, 200)
QUANTITIES = {"typical": "a typical year's survival", "sigma": "the SD among years"}


def _m_array_for_jags(data: bc.CaptureData) -> dict[str, Any]:
    table = bc.m_array(data).to_numpy()
    return {"data": {"T": len(table) + 1, "released": table[:, 0], "next_caught": table[:, 1:]}, "inits": {"p": 0.5}}


def _timed_fit(data: bc.CaptureData, seed: int) -> tuple[float, dict[str, Any]]:
    """The seconds that a fit takes at default settings, and its (chain, draw) values of the QUANTITIES."""
    start = time.perf_counter()
    posterior = bc.fit(data, bc.CJS("~ 1 + (1 | period)"), seed=seed, progress=False)
    seconds = time.perf_counter() - start
    predicted = {"typical": posterior.predict("phi", {}), "sigma": posterior.predict("sd")}
    return seconds, {name: np.asarray(quantity.draws).reshape(4, -1) for name, quantity in predicted.items()}


def bats_beside_jags(folder: Path, jags_seconds: float) -> list[dict[str, object]]:
    """Effective draws per second, as the median of nine seeds, beside two ways to write the model in JAGS."""
    data, rows = bc.read(reference("regression/leislers_bats.inp"), intervals=1), []
    _timed_fit(data, 0)  # compiles
    fits = [_timed_fit(data, seed) for seed in range(1, 10)]
    peers = {
        "states": ("cjs_years.jags", states_for_jags(histories_of(data), "CJS")),
        "m-array": ("cjs_years_m_array.jags", _m_array_for_jags(data)),
    }
    for variable, meaning in QUANTITIES.items():
        rate = median(effective_draws(draws[variable]) / seconds for seconds, draws in fits)
        typical_time, ours = median(seconds for seconds, _ in fits), fits[0][1][variable]
        row: dict[str, object] = {"of": meaning, "the fit, s": f"{typical_time:.2f}", "bayescap": f"{rate:,.0f}"}
        for form, (model, given) in peers.items():
            theirs, sampling = in_jags(folder, model, given | {"monitor": variable}, jags_seconds)
            error = ours.std() * np.sqrt(1 / effective_draws(ours) + 1 / effective_draws(theirs))
            agree(f"{meaning}, by {form}", ours.mean(), theirs.mean(), 4 * error)
            their_rate = effective_draws(theirs) / sampling
            row |= {f"JAGS, {form}": f"{their_rate:,.0f}", f"x JAGS, {form}": f"{rate / their_rate:.1f}"}
        rows.append(row)
    return rows


def _grids(levels: int, size: int, simulated: Callable[..., bc.CaptureData]) -> bc.CaptureData:
    """So many simulated grids, whose rate has an SD of 0.5 on the logit scale."""
    rates = 1 / (1 + np.exp(np.random.default_rng(1).normal(0, 0.5, levels)))
    frames = [simulated(size, rate, seed).to_frame() for seed, rate in enumerate(rates)]
    grid = np.repeat([f"grid {number}" for number in range(levels)], list(map(len, frames)))
    return bc.CaptureData.from_histories([history for frame in frames for history in frame["ch"]], groups=grid)


def _closed(levels: int) -> tuple[bc.CaptureData, Any]:
    data = _grids(levels, 40, lambda size, p, seed: bc.simulate(N=size, occasions=5, p=p, seed=seed))
    return data, "~ time + (1 | group)"


def _sites(levels: int) -> tuple[bc.CaptureData, Any]:
    data = bc.simulate("sites", sites=levels, mean=20, cv=0.5, occasions=3, p=0.4, seed=1)
    return data, bc.Model("M0", abundance="~ (1 | group)")


def _open(levels: int) -> tuple[bc.CaptureData, Any]:
    data = _grids(
        levels, 30, lambda size, phi, seed: bc.simulate("seasons", N=size, periods=6, phi=phi, p=0.5, seed=seed)
    )
    return data, bc.CJS("~ (1 | group)")


CASES = {"closed, on p": _closed, "on N across sites": _sites, "CJS, on survival": _open}


def as_levels_grow() -> list[dict[str, object]]:
    """Each case runs in its own process. The data grow with the levels, since each level is one more grid."""
    rows: list[dict[str, object]] = []
    for case in CASES:
        run = partial(process, sys.executable, "-m", "benchmarks.random_effects", case)
        run(LEVELS[0])  # This one compiles, which takes more memory than a fit does.
        runs = [run(levels) for levels in LEVELS]
        (few, low), (many, high) = (json.loads(one.output) for one in runs)
        times = {"seconds": f"{few:.3g} to {many:.3g}", "time ratio": f"{many / few:.1f}"}
        memory = {"peak MB": f"{low:,.0f} to {high:,.0f}", "memory ratio": f"{high / low:.1f}"}
        rows.append({"a random effect of the grid": case, **times, **memory})
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BayescapWarning)
    make = CASES[sys.argv[1]]
    bc.fit(*make(LEVELS[0]), seed=1, progress=False)  # loads the compiled model
    data, model = make(int(sys.argv[2]))
    start = time.perf_counter()
    bc.fit(data, model, seed=1, progress=False)
    print(json.dumps([time.perf_counter() - start, peak_megabytes()]))
