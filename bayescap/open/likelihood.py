"""The likelihood of every open model, with alive, away and dead summed out by a forward pass.

It is written once, against an Algebra: NumPy's in `algebra.py`, and PyTensor's in `factory.py`. Every array ends in
(class, batch), and either may have length 1.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

from bayescap.open.design import Form

_TINY = 1e-300


class Algebra(Protocol):
    """`xp` has NumPy's exp, log, expm1, dot, concatenate and ones_like."""

    xp: Any

    def softplus(self, x: Any) -> Any: ...

    def log_sum_exp(self, x: Any, axis: int) -> Any: ...

    def take(self, values: Any, index: Any) -> Any:
        """values[index]."""

    def add_up(self, values: Any, target: Any, like: Any) -> Any:
        """Each row of `values`, added into its `target` among as many rows as `like` has."""

    def end_to_end(self, values: Any) -> Any:
        """With the first two axes as one."""

    def carried_forward(self, carry: Any, added: Any) -> Any: ...


@dataclass(frozen=True)
class Values:
    """By parameter. One that is all fixed has no coefficients."""

    beta: Mapping[str, Any]  # (column, batch)
    shift: Mapping[str, Any]  # (class column, mixture class, batch)
    sigma: Mapping[str, Any]  # (batch,)
    log_pi: Any  # (mixture class, batch)


@dataclass(frozen=True)
class Paths:
    """Rows followed while they go uncaught. The arrays start (period, state, row); the states are present and away."""

    added: Any  # the chance of starting here
    there: Any  # of being here, alive and not yet caught
    ends: Any  # of being missed here, and then dying or the study ending
    carry: Any  # (period, next state, state, row): of being missed, surviving and moving


class Likelihood:
    def __init__(self, algebra: Algebra, form: Form, given: Callable[[str], Any], values: Values) -> None:
        """`given` returns one of the Design's inputs, or of the Classes'."""
        self._do, self._xp, self._form, self._given, self.values = algebra, algebra.xp, form, given, values

    def _column(self, name: str) -> Any:
        return self._given(name)[..., None, None]

    def linear(self, name: str) -> Any:
        """Each cell's logit, or for f and pent its log."""
        values, given = self.values, self._given
        eta = self._column(f"{name}_offset")
        if name not in values.beta:
            return eta * self._xp.ones_like(values.log_pi[:1])
        parts = self._xp.dot(given(f"{name}_table"), values.beta[name])
        eta = eta + self._do.take(parts, given(f"{name}_index")).sum(axis=1)[:, None]
        if name in self._form.normal:
            eta = eta + self._column(f"{name}_free") * (given(f"{name}_nodes")[:, None] * values.sigma[name])
        if name in self._form.mixed:
            shift = (values.shift[name][:, :, None] * given("class_member")[:, :, None]).sum(axis=1)
            eta = eta + (self._column(f"{name}_class_columns") * shift).sum(axis=1)
        return eta

    @cached_property
    def log_weight(self) -> Any:
        """Of each class."""
        if not self._form.mixed and not self._form.normal:
            return self.values.log_pi
        of_mixture = (self.values.log_pi[:, None] * self._given("class_member")[:, :, None]).sum(axis=0)
        return of_mixture + self._given("node_log_weight")[:, None]

    @cached_property
    def log_visit(self) -> Any:
        eta = self.linear("p")
        log_outcome = -self._do.softplus(self._xp.concatenate([-eta, eta]))  # caught, and then missed
        by_occasion = self._do.take(log_outcome, self._given("visit_outcome"))
        return self._do.add_up(by_occasion, self._given("visit_number"), self._given("visits"))

    @cached_property
    def _visit(self) -> Any:
        return self._xp.exp(self.log_visit)

    def caught(self, rows: str) -> Any:
        """The chance of capture in each (period, row), if present."""
        return self._do.take(-self._xp.expm1(self.log_visit), self._given(f"{rows}_visit")[:, 0])

    def missed(self, rows: str) -> Any:
        return self._do.take(self._visit, self._given(f"{rows}_visit")[:, 0])

    @cached_property
    def _hazard(self) -> Any:
        """Of death, per unit of time."""
        return self._do.softplus(-self.linear("phi"))

    @cached_property
    def _survival_and_death(self) -> tuple[Any, Any]:
        over_interval = -self._column("phi_length") * self._hazard
        return self._xp.exp(over_interval), -self._xp.expm1(over_interval)

    def survives(self, rows: str) -> Any:
        """From each (period, row) to the next period."""
        return self._do.take(self._survival_and_death[0], self._given(f"{rows}_phi"))

    def _away_next_period(self, rows: str) -> Any:
        """The chance that a survivor is away in the next period, from each (period, state, row)."""
        eta = self._xp.concatenate([self.linear(name) for name in self._form.parameters if "gamma" in name])
        away = in_one_step = self._do.take(self._xp.exp(-self._do.softplus(-eta)), self._given(f"{rows}_gamma"))
        for step in range(2, self._form.most_moves + 1):
            is_present = self._given("is_present")[:, None, None, None]
            leaves = (in_one_step * is_present).sum(axis=1)[:, None]
            stays_away = (in_one_step * (1 - is_present)).sum(axis=1)[:, None]
            is_taken = self._given(f"has_step_{step}")[:, None, None, None, None]
            away = is_taken * ((1 - away) * leaves + away * stays_away) + (1 - is_taken) * away
        return away

    def _paths(self, rows: str, added: Any) -> Paths:
        do, given = self._do, self._given
        missed = do.take(self._visit, given(f"{rows}_visit"))
        carry = (missed * self.survives(rows)[:, None])[:, None]
        if "gamma" in self._form.parameters:
            away = self._away_next_period(rows)[:, None]
            is_present = given("is_present")[:, None, None, None, None]
            carry = carry * (is_present * (1 - away) + (1 - is_present) * away)
        there = do.carried_forward(carry, added)
        dies = do.take(self._survival_and_death[1], given(f"{rows}_phi"))[:, None]
        return Paths(added, there, there * missed * dies, carry)

    @cached_property
    def releases(self) -> Paths:
        return self._paths("release", self._column("release_start"))

    @cached_property
    def strata(self) -> Paths:
        return self._paths("stratum", self.entries[:, None] * self._given("is_present")[:, None, None, None])

    @cached_property
    def entries(self) -> Any:
        """The share of each stratum's super-population that is new in each (period, stratum)."""
        do, xp, given = self._do, self._xp, self._given
        if self._form.entry == "pent":
            eta = do.take(self.linear("pent"), given("stratum_pent"))
            return xp.exp(eta - do.log_sum_exp(eta, 0)[None])
        survives, interval = self.survives("stratum"), given("interval")[:, None, None, None]
        if self._form.entry == "lambda":
            recruits = xp.exp(interval * xp.log(given("fixed_lambda"))) - survives
        else:
            # Growth is (phi + f) ** interval, which is survival times (1 + f / phi) ** interval.
            ratio = do.take(self.linear("f"), given("stratum_f")) + do.take(self._hazard, given("stratum_phi"))
            recruits = survives * xp.expm1(interval * do.softplus(ratio))
        size = do.carried_forward((survives + recruits)[:, None, None], given("is_first")[:, None, None, None, None])
        new = xp.concatenate([xp.ones_like(recruits[:1]), (size[:, 0] * recruits)[:-1]])
        return new / new.sum(axis=0)[None]

    @cached_property
    def first_caught(self) -> Any:
        """The chance that one of the super-population is first caught in each (period, stratum)."""
        return self.strata.there[:, 0] * self.caught("stratum")

    def averaged(self, by_class: Any) -> Any:
        """Over the classes, whose axis it takes away."""
        return (by_class * self._xp.exp(self.log_weight)).sum(axis=-2)

    @cached_property
    def p_star(self) -> Any:
        """Of ever being caught: (stratum, batch)."""
        return self.averaged(self.first_caught.sum(axis=0))

    def _over_cases(self, name: str, table: Any, is_log: bool = False) -> Any:
        """The log probability of each case's pieces of one kind."""
        do, given = self._do, self._given
        pieces = do.take(table, given(f"{name}_place"))
        entries = do.take(pieces if is_log else self._xp.log(pieces + _TINY), given(f"{name}_piece"))
        return do.add_up(self._column(f"{name}_count") * entries, given(f"{name}_case"), given("case_weight"))

    @cached_property
    def log_joint(self) -> Any:
        """Of each case, and its being in each class."""
        do = self._do
        total = self.log_weight + self._over_cases("visit", self.log_visit, is_log=True)
        total = total + self._over_cases("gap", do.end_to_end(self.releases.there[:, 0]))
        total = total + self._over_cases("end", self.releases.ends.sum(axis=(0, 1)))
        if self._form.entry:
            return total + self._over_cases("arrival", do.end_to_end(self.strata.there[:, 0]))
        if self._form.has_first_visit:
            return total - self._over_cases("given", -self._xp.expm1(self.log_visit))
        return total

    @cached_property
    def log_cases(self) -> Any:
        """(case, batch)."""
        varies = self._form.mixed or self._form.normal
        return self._do.log_sum_exp(self.log_joint, 1) if varies else self.log_joint[:, 0]

    @cached_property
    def total(self) -> Any:
        """Given that the animals were seen: (batch,)."""
        total = (self._given("case_weight")[:, None] * self.log_cases).sum(axis=0)
        if self._form.entry:
            return total - (self._given("stratum_seen")[:, None] * self._xp.log(self.p_star)).sum(axis=0)
        return total
