"""Effective draws of N per second of the whole process, beside JAGS and Stan."""

import json
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
from arviz_stats.base import array_stats

import bayescap as bc
from bayescap._threads import available_cores
from bayescap.results.answer import answer_of
from benchmarks.measure import BAYESCAP, agree, process

PEERS = Path(__file__).parent / "peers"
EFFECTIVE = 10_000
MODELS = ("M0", "Mh", "Mh2", "Mtb")


def data_sets() -> dict[str, bc.CaptureData]:
    birds = bc.datasets.load("birds").to_frame().query("group == '1998'").drop(columns="group")
    found = {"hares": bc.datasets.load("hares"), "birds, 1998": bc.CaptureData.from_frame(birds)}
    if folder := os.environ.get("BAYESCAP_REFERENCE_DATA"):
        for name, file in (
            ("rabbits", "rabbits_edwards_eberhardt.inp"),
            ("1,937 animals", "mark_mixed_closed1.inp"),
        ):
            found[name] = bc.read(Path(folder) / "closed" / file)
    return found


def peer_input(data: bc.CaptureData, post: bc.Posterior) -> dict[str, Any]:
    """Stan gets our quadrature rule and acceptance rate, and JAGS the smallest M that does not bind."""
    frame, rule, total = data.to_frame(), answer_of(post).setup.arrangement.rule, post.total().draws
    assert total is not None
    y = np.repeat([list(map(int, history)) for history in frame["ch"]], frame["freq"], axis=0)
    marked = y.cumsum(axis=1) - y > 0
    times, f = np.unique(y.sum(axis=1), return_counts=True)
    nodes, log_weight = (np.resize(values, max(len(values), 2)) for values in (rule.nodes, rule.log_weight))
    stan = {
        "model_id": MODELS.index(post.model.name) + 1,
        "T": y.shape[1],
        "R": len(f),
        "times": times,
        "f": f,
    }
    stan |= {
        "K": len(nodes),
        "nodes": nodes,
        "log_weight": log_weight,
        "target_accept": answer_of(post).settings.target_accept,
    }
    stan["caught"] = np.column_stack([(y * ~marked).sum(axis=0), (y * marked).sum(axis=0)])
    stan["at_risk"] = np.column_stack([(~marked).sum(axis=0), marked.sum(axis=0)])
    size = int(len(y) + 1.25 * (np.quantile(total, 0.998) - len(y)) + 10)
    return {"y": y.sum(axis=1), "T": y.shape[1], "M": size, "stan": stan}


def checked_ess(what: str, ours: bc.Posterior, theirs: Any) -> float:
    """The peer's effective draws, once its share of draws under our median is within Monte Carlo error of ours."""
    mine, draws = ours.total(), np.array(theirs, dtype=float)
    assert mine.draws is not None
    ess = float(array_stats.ess(draws))
    error = 0.5 * np.sqrt(1 / ess + 1 / ours.abundance()["ess"].iloc[0])
    agree(
        what,
        float(np.mean(mine.draws <= mine.estimate)),
        float(np.mean(draws <= mine.estimate)),
        4 * error + 0.002,
    )
    return ess


def beside_jags_and_stan(folder: Path, jags_seconds: float) -> tuple[list[dict[str, object]], float]:
    """A row for each case, and Stan's compile time."""
    cores, given, out, compiled = (
        available_cores(),
        folder / "in.json",
        folder / "out.json",
        folder / "model.rds",
    )
    compiling = process("Rscript", PEERS / "stan.R", "compile", PEERS / "marginal.stan", compiled).seconds
    rows: list[dict[str, object]] = []
    for name, data in data_sets().items():
        data.write(folder / "data.csv")
        for model in ("Mh",) if name == "hares" else MODELS[: 3 + (data.kind == "histories")]:
            post = bc.fit(data, model, seed=1, progress=False)
            given.write_text(json.dumps(peer_input(data, post), default=lambda array: array.tolist()))
            draws = int(EFFECTIVE * answer_of(post).settings.draws / post.abundance()["ess"].iloc[0])
            options = (
                "--draws",
                draws,
                "--target-accept",
                answer_of(post).settings.target_accept,
                "--seed",
                1,
                "--json",
            )
            run = process(*BAYESCAP, "fit", folder / "data.csv", "--model", model, *options, repeats=3)
            ours = json.loads(run.output)["abundance"][0]["ess"] / run.seconds

            run = process("Rscript", PEERS / "stan.R", "sample", compiled, given, draws, cores, out)
            stan = checked_ess(f"Stan, {name}, {model}", post, json.loads(out.read_text())["N"]) / run.seconds

            run = process(
                "Rscript",
                PEERS / "jags.R",
                given,
                model,
                jags_seconds * (1 + 3 * (name == "hares")),
                cores,
                out,
            )
            found = json.loads(out.read_text())
            # JAGS would need minutes or hours, so its start-up is spread over as many draws as ours is.
            rate = checked_ess(f"JAGS, {name}, {model}", post, found["N"]) / found["sampling"]
            jags = EFFECTIVE / (run.seconds - found["sampling"] + EFFECTIVE / rate)
            print(f"{name}, {model}: bayescap {ours:.0f}, JAGS {jags:.1f}, Stan {stan:.0f}", file=sys.stderr)
            rates = {"bayescap": f"{ours:,.0f}", "JAGS": f"{jags:,.1f}", "Stan": f"{stan:,.0f}"}
            rows.append(
                {
                    "data": name,
                    "model": model,
                    **rates,
                    "x JAGS": f"{ours / jags:,.1f}",
                    "x Stan": f"{ours / stan:.2f}",
                }
            )
    return rows, compiling
