"""Which quantities no amount of such data could estimate, such as the last phi and p when both vary by period.

It is a matter of the model's structure, so it is judged at an arbitrary point and not at the estimate, where a
parameter on its boundary would look the same. The chances of all that could be observed are differentiated there, and
a quantity is confounded if it moves along a direction in which none of them does. Animals are taken to be alike, since
what only the shape of their differences would tell apart is not known in practice.
"""

from dataclasses import dataclass

import numpy as np

from bayescap._arrays import BoolArray, FloatArray, slices
from bayescap.errors import BayescapWarning, ModelError, listing, of_groups
from bayescap.open import abundance, labels
from bayescap.open.algebra import cost, evaluate
from bayescap.open.classes import median_animals
from bayescap.open.design import Design
from bayescap.open.likelihood import Likelihood, Values
from bayescap.open.values import Layout

_STEP, _FLAT, _MOVES = 1e-5, 1e-7, 1e-4
_IMPOSSIBLE = -250.0  # a log probability that only a fixed value gives


@dataclass(frozen=True)
class Confounding:
    n_lost: int  # coefficients, less the combinations of them that can be estimated
    parameters: frozenset[tuple[str, str]]  # by group and name
    abundance: BoolArray  # (group, period)


def confounding(design: Design) -> Confounding:
    layout, classes = Layout(design), median_animals(design.model)
    count, point = layout.n_coefficients, np.zeros((layout.size, 1))
    if not count:
        raise ModelError(f"Every parameter of {design.model} is fixed, so there is nothing to estimate. Free one.")
    point[:count] = np.random.default_rng(0).uniform(-0.4, 0.4, (count, 1))

    def at(directions: FloatArray) -> Likelihood:
        steps = np.pad(_STEP * directions, ((0, layout.size - count), (0, 0)))
        return evaluate(design, classes, layout.values(point + np.hstack([steps, -steps])))

    def slopes(values: FloatArray) -> FloatArray:
        up, down = np.split(values, 2, axis=-1)
        return (up - down) / (2 * _STEP)

    _check_possible(design, at(np.zeros((count, 1))))
    parts = slices(count, 2 * cost(design, classes), 2_000_000)
    jacobian = np.hstack([slopes(_observable(design, at(np.eye(count)[:, part]))) for part in parts])
    _, sizes, axes = np.linalg.svd(np.vstack([np.linalg.qr(jacobian, mode="r"), np.zeros((count, count))]))
    flat = axes[sizes < _FLAT * sizes[0]].T
    aliased = _aliased_slopes(design, layout.values(point))
    if not flat.size:
        return Confounding(0, aliased, np.zeros_like(design.has_n))
    along = at(flat)
    named = labels.reported(design, along.values)
    if not design.is_given_first_period:
        named += labels.derived(design, along, abundance.super_population(design, along))
    with np.errstate(all="ignore"):
        moving = frozenset((one.group, one.name) for one in named if np.abs(slopes(one.value)).max() > _MOVES)
        size = np.abs(slopes(np.log(abundance.expected(design, along)))).max(axis=-1) > _MOVES
    return Confounding(flat.shape[1], moving | aliased, size & design.has_n)


def _aliased_slopes(design: Design, values: Values) -> frozenset[tuple[str, str]]:
    """The slopes that their own formula leaves blank, by group and name."""
    if not any(cells.basis.aliased for cells in design.cells.values() if cells.basis is not None):
        return frozenset()
    return frozenset((one.group, one.name) for one in labels.reported(design, values) if np.isnan(one.value).all())


def _observable(design: Design, at: Likelihood) -> FloatArray:
    """The logs of each cell of the m-array, of each first capture, and of each record within a period."""
    found = [at.releases.there[:, 0] * at.caught("release")]
    if design.form.entry:
        found.append(at.first_caught / at.p_star[:, None])
    chances = np.concatenate([one[:, :, 0].reshape(-1, one.shape[-1]) for one in found])
    logs = [np.log(chances[chances.min(axis=1) > 1e-60])]
    if design.animals.has_secondaries:
        recorded, missed = design.pieces["visit"].place, design.missed_in_place_of
        logs.append((at.log_visit[recorded] - np.log(-np.expm1(at.log_visit[missed])))[:, 0])
    return np.concatenate(logs)


def _check_possible(design: Design, at: Likelihood) -> None:
    if not design.model.fixed:
        return
    chances = {"gap": at.releases.there[:, 0], "end": at.releases.ends.sum(axis=(0, 1)), "visit": np.exp(at.log_visit)}
    chances |= {"arrival": at.strata.there[:, 0]} if design.form.entry else {}
    for name, chance in chances.items():
        pieces = design.pieces[name]
        least = chance[..., 0, 0].ravel()[pieces.place]
        if (impossible := least[pieces.piece] < np.exp(_IMPOSSIBLE)).any():
            history = design.animals.caught[pieces.animal[impossible.argmax()]]
            raise ModelError(
                f"The fixed values {design.model.fixed} make some histories impossible, such as that of an animal "
                f"caught in period {', '.join(map(str, np.flatnonzero(history) + 1))}. Change them."
            )


def as_warning(design: Design, found: Confounding) -> list[BayescapWarning]:
    every = sorted({name for _, name in found.parameters})
    names = [listing([name for name in every if not labels.is_derived(name)] or every)] if every else []
    if found.abundance.any():
        names.append("N" + of_groups(design.data.units.index[found.abundance.ravel()]))
    remedy = "let a parameter that varies by period be constant, or follow a covariate"
    if any(cells.basis.aliased for cells in design.cells.values() if cells.basis is not None):
        remedy += "; or, where two terms partly repeat each other, drop one"
    if len(design.data.occasions) == 2:
        remedy = "add a third occasion; or, if few animals came or went, fit a closed model"
    message = (
        f"No data of this design can estimate {', or '.join(names)}: they are confounded, and are left blank. The "
        f"other estimates do not depend on them. To get them too, {remedy}."
    )
    return [BayescapWarning("confounded", message)] if names else []
