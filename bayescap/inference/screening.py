"""Fits a declared likelihood well enough to rank it, starting from the estimates of a neighbouring model.

A search fits tens of models, each of which differs from an earlier one by a term. `solver.py` would start each from
nothing, and pin its maximum down to nine decimals. Here the log likelihood is found to about three. If
several estimates lie on boundaries there can be several maxima, and the two may then stop a tenth or so apart.

`interpolation.py` explains condensing, and `parameters/classes.py` the quadrature rules and their levels.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import takewhile

import numpy as np

from bayescap._arrays import BoolArray, FloatArray
from bayescap.engines.ml.newton import maximise
from bayescap.engines.ml.secant import approached
from bayescap.inference.interpolation import DEGREES, is_worthwhile
from bayescap.inference.likelihood import Declaration
from bayescap.inference.solver import (
    ASTRAY,
    ONE_BLOCK,
    QUADRATURE_TOLERANCE,
    Solution,
    check_finite,
    log_likelihood_at,
    objective_of,
    solve,
)
from bayescap.parameters.classes import Levels, refined
from bayescap.parameters.layout import NamedEntries

_TOLERANCE = 1e-4  # the gain in log likelihood that a further step may still promise
_CONDENSING_TOLERANCE = 0.001
_FIRST_LEVEL = 1  # of the quadrature rules, which are made finer if the estimate needs that
# From further out than this, or from a sigma nearer to 0, the likelihood is too flat to show the way back.
_FURTHEST_START, _LEAST_SIGMA = 3.0, 0.3
_COSTLY = 40_000  # array elements in one information matrix, from which steps are taken without it


def solve_roughly(declaration: Declaration, neighbours: Sequence[NamedEntries]) -> Solution:
    """Fit the model from the nearest of some other models' estimates, on a condensed likelihood if one will do."""
    if declaration.unseen is not None:  # a full likelihood, which no search uses
        return solve(declaration, None)
    names = declaration.layout.names
    known = min(neighbours, key=lambda other: len(other.keys() ^ set(names)), default={})
    for small in _condensed_versions(declaration):
        solution = _solve(small, known)
        estimate = solution.theta[:, None]
        with np.errstate(all="ignore"):
            plain, condensed = (log_likelihood_at(one, estimate, solution.levels)[0] for one in (declaration, small))
        if not (solution.converged and abs(condensed - plain) < ASTRAY):
            break
        if abs(condensed - plain) < _CONDENSING_TOLERANCE:
            return solution
        known = dict(zip(names, solution.theta, strict=True))
    return _solve(declaration, known)


def _condensed_versions(declaration: Declaration) -> Iterator[Declaration]:
    """The likelihood condensed to each degree in turn, for as long as that saves work.

    The lowest degree is passed over, since it is seldom close enough and a second fit would cost more than it saves.
    """
    if declaration.condense is not None:
        versions = map(declaration.condense, DEGREES[1:])
        yield from takewhile(lambda small: is_worthwhile(small.size, declaration.size), versions)


def _solve(declaration: Declaration, known: NamedEntries) -> Solution:
    """Climb from the known estimates. Heterogeneity that they lack is freed second, and quadrature is refined last."""
    layout, among = declaration.layout, declaration.among_animals
    n_plain = layout.part["tilts"].stop  # the entries that the model has even if all animals are alike
    levels = (_FIRST_LEVEL,) * len(among.normal)
    starts, is_known = _starts(declaration, known)
    if not is_known[n_plain:].all():
        plain = _best(declaration, None, starts[:n_plain]).theta
        starts = layout.starts_about(np.pad(plain, (0, layout.size - n_plain)))
    while True:
        solution = _best(declaration, levels, starts)
        starts = solution.theta[:, None]
        finer, coarseness = refined(levels, partial(log_likelihood_at, declaration, starts), QUADRATURE_TOLERANCE)
        if finer == levels:
            return Solution(solution.theta, solution.information, levels, coarseness, solution.converged)
        levels = finer


def _starts(declaration: Declaration, known: NamedEntries) -> tuple[FloatArray, BoolArray]:
    """The (entry, start) vectors to climb from, and which of their entries were known.

    A model that can have several peaks keeps its several starts, unless every entry in which they differ is known.
    """
    layout, starts = declaration.layout, declaration.layout.plain_starts()
    is_known = np.array([name in known for name in layout.names])
    values = np.clip([known.get(name, 0.0) for name in layout.names], -_FURTHEST_START, _FURTHEST_START)
    for name in declaration.among_animals.normal:
        values[layout.part["sigma", name]] = np.maximum(np.abs(values[layout.part["sigma", name]]), _LEAST_SIGMA)
    is_varied = np.ptp(starts, axis=1) > 0
    is_taken = is_known if is_known[is_varied].all() else is_known & ~is_varied
    return np.unique(np.where(is_taken[:, None], values[:, None], starts), axis=1), is_known


def _best(declaration: Declaration, levels: Levels | None, starts: FloatArray) -> Solution:
    """The highest maximum from some (entry, start) starts. With no `levels`, the animals are all alike."""
    among, (size, count) = declaration.among_animals, starts.shape
    classes = among.median_animals() if levels is None else among.classes(levels)
    objective = objective_of(declaration, classes, size)
    if size * declaration.cost(classes) > _COSTLY:
        ends, values = zip(*(approached(objective, start) for start in starts.T), strict=True)
        starts, count = ends[int(np.argmax(values))][:, None], 1
    optimum = maximise(objective, starts, np.repeat(ONE_BLOCK, count), _TOLERANCE)
    best = int(np.argmax(optimum.value))
    check_finite(optimum.value[best])
    return Solution(optimum.theta[:, best], optimum.information[best], levels or (), 0.0, bool(optimum.converged[best]))
