"""Helpers that several test files use."""

from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats

import bayescap as bc
from bayescap.data.capture_data import captures_of
from bayescap.inference.plan import Plan
from bayescap.inference.protocol import Options
from bayescap.results.answer import answer_of
from bayescap.workflow.kinds import set_up

ROOT = Path(__file__).parent.parent


def codes(result):
    return [warning.code for warning in result.warnings]


def only(result, *arguments, **options):
    """The single group's row of the abundance table."""
    (row,) = result.abundance(*arguments, **options).to_dict("records")
    return row


def draws(post, group=0, name="N"):
    return answer_of(post).abundances[name][..., group]


def plan_for(data, model, priors=None, **options):
    """The Bayesian model as `fit` sets it up, before any sampling."""
    return Plan(set_up(captures_of(data), model, Options(priors or bc.Priors(), **options)))


def mean_error(values):
    """The Monte Carlo error of the mean of (chain, draw) values."""
    values = np.asarray(values, dtype=float)
    return values.std() / np.sqrt(array_stats.ess(values, method="mean")) if values.std() else 0.0


def assert_mean(values, expected, slack=0.0):
    assert abs(np.mean(values) - expected) <= 4 * mean_error(values) + slack


def assert_same_distribution(a, b):
    """Two sets of (chain, draw) values agree at three points of the distribution, within Monte Carlo error."""
    for cut in np.quantile(a, [0.15, 0.5, 0.85]):
        assert abs(np.mean(a <= cut) - np.mean(b <= cut)) <= 4 * np.hypot(mean_error(a <= cut), mean_error(b <= cut))


def assert_rate(hits, expected, slack=0.0):
    assert abs(np.mean(hits) - expected) <= 3.5 * np.sqrt(expected * (1 - expected) / len(hits)) + slack


def read(content, name="data.csv", **options):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return bc.read(name, **options)


def animals(data):
    frame = data.to_frame()
    return sorted(np.repeat(frame["ch"].to_numpy(), frame["freq"]))
