"""A covariate with heterogeneity, beside JAGS and Stan: effective draws of N per second of the whole process."""

import json
from pathlib import Path
from typing import Any

import numpy as np

import bayescap as bc
from bayescap._threads import available_cores
from bayescap.results.answer import answer_of
from benchmarks.cases import with_covariate
from benchmarks.measure import BAYESCAP, process
from benchmarks.samplers import PEERS, checked_ess


def write_json(path: Path, content: dict[str, Any]) -> Path:
    path.write_text(json.dumps(content, default=lambda array: array.tolist()))
    return path


def in_jags(folder: Path, model: str, given: dict[str, Any], seconds: float) -> tuple[Any, float]:
    """The draws, and the seconds that they took. JAGS's start-up and adaptation are not counted."""
    out, given_path = folder / "out.json", write_json(folder / "in.json", given)
    process("Rscript", PEERS / "any_jags.R", PEERS / model, given_path, seconds, available_cores(), out)
    found = json.loads(out.read_text())
    return np.array(found["draws"]), found["sampling"]


def with_heterogeneity(folder: Path, jags_seconds: float) -> list[dict[str, object]]:
    data, out = with_covariate(400), folder / "out.json"
    post = bc.fit(data, bc.Model("~ time + x", heterogeneity="logit-normal"), seed=1, progress=False)
    data.write(folder / "data.csv")
    options = "--model", "~ time + x", "--heterogeneity", "logit-normal", "--seed", 1, "--json"
    run = process(*BAYESCAP, "fit", folder / "data.csv", *options, repeats=3)
    ours = json.loads(run.output)["abundance"][0]["ess"] / run.seconds

    frame, rule = data.to_frame(), answer_of(post).setup.arrangement.rule
    y = np.array([list(map(int, history)) for history in frame["ch"]])
    x, (n, occasions) = ((frame["x"] - frame["x"].mean()) / frame["x"].std(ddof=0)).tolist(), y.shape
    given = {"n": n, "T": occasions, "K": len(rule.nodes), "x": x, "times": y.sum(axis=1), "caught": y.sum(axis=0)}
    process("Rscript", PEERS / "stan.R", "compile", PEERS / "covariate.stan", compiled := folder / "covariate.rds")
    given_path = write_json(folder / "in.json", given | vars(rule))
    run = process("Rscript", PEERS / "any_stan.R", compiled, given_path, available_cores(), out, "N", 600)
    stan = checked_ess("Stan, with a covariate", post, json.loads(out.read_text())["draws"]) / run.seconds

    spare = int(1.5 * (post.total().upper - n))
    augmented = {"M": n + spare, "T": occasions, "x": x + [None] * spare, "y": np.pad(y, ((0, spare), (0, 0)))}
    inits = {"z": [1] * (n + spare // 2) + [0] * (spare - spare // 2), "mu": -1.2, "sigma": 0.7, "slope": 0.5}
    draws, seconds = in_jags(
        folder, "covariate.jags", {"data": augmented, "inits": inits, "monitor": "N"}, jags_seconds
    )
    jags = checked_ess("JAGS, with a covariate", post, draws) / seconds
    rates = {"bayescap": f"{ours:,.0f}", "JAGS": f"{jags:,.2f}", "Stan": f"{stan:,.1f}"}
    return [{**rates, "x JAGS": f"{ours / jags:,.0f}", "x Stan": f"{ours / stan:.1f}"}]
