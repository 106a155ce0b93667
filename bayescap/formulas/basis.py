"""The columns that a formula gives, on animals' profiles and on occasions' states.

A profile is a distinct set of individual covariates (and the group). A state is an occasion together with
whether the animal was caught before. Each column is a product of a profile part and a state part, so the
full profile-by-state matrix is never stored.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayescap._arrays import Array, FloatArray, IntArray
from bayescap._version import FORMAT
from bayescap.errors import ModelError
from bayescap.formulas import coding, formula
from bayescap.formulas.coding import MAX_COLUMNS, Domain, Factor
from bayescap.formulas.formula import Term


@dataclass(frozen=True)
class Linear:
    """A (cell, column) matrix, stored as rows of `table` that are summed: X[c] = table[index[c]].sum(0)."""

    table: FloatArray
    index: IntArray

    @property
    def gather(self) -> sparse.csr_array:
        """The sparse (cell, row of `table`) matrix that does the summing."""
        cells, parts = self.index.shape
        pointers = np.arange(cells + 1) * parts
        return sparse.csr_array((np.ones(cells * parts), self.index.ravel(), pointers), (cells, len(self.table)))

    def dense(self, columns: Array | slice = slice(None)) -> FloatArray:
        """Some columns of X, as an ordinary (cell, column) array."""
        return self.table[:, columns][self.index].sum(axis=1)

    def gram(self, weight: FloatArray | None = None) -> FloatArray:
        """X' diag(weight) X, from each pair of parts."""
        size, table = len(self.table), self.table
        weight = np.ones(len(self.index)) if weight is None else weight
        weight_of_part = np.bincount(self.index.ravel(), np.repeat(weight, self.index.shape[1]), size)
        total = table.T @ (table * weight_of_part[:, None])
        for first, second in itertools.combinations(self.index.T, 2):
            cross = table.T @ (sparse.coo_array((weight, (first, second)), (size, size)) @ table)
            total += cross + cross.T
        return total


@dataclass(frozen=True)
class Basis:
    """The columns of a design matrix, of which the first is the intercept."""

    names: tuple[str, ...]
    terms: tuple[Term, ...]  # the term behind each column
    profile_part: FloatArray  # (profile + 1, column); the last row is an animal with average covariates
    state_part: FloatArray  # (state, column)
    by_class: Array  # (column,) whether its coefficient differs between mixture classes
    user_names: tuple[str, ...]
    to_user: FloatArray  # (user name, column): fitted coefficients to the user's units
    aliased: frozenset[str] = frozenset()  # the user names of the coefficients that the data cannot estimate

    def in_user_units(self, coefficients: FloatArray) -> FloatArray:
        """The (user name, batch) values of (column, batch) fitted coefficients. Those that are aliased are NaN."""
        is_aliased = np.array([name in self.aliased for name in self.user_names])
        return np.where(is_aliased[:, None], np.nan, self.to_user @ coefficients)

    def rows(self, profile: IntArray, state: IntArray) -> FloatArray:
        """The (cell, column) design matrix of some cells, given each one's profile and state."""
        return self.profile_part[profile] * self.state_part[state]

    def linear(self, profile: IntArray, state: IntArray) -> Linear:
        """The same matrix as `rows` gives, stored compactly as sums of parts."""
        plain_profile = (self.profile_part == 1).all(axis=0)
        plain_state = (self.state_part == 1).all(axis=0) & ~plain_profile
        mixed = ~plain_profile & ~plain_state
        tables, index = [self.state_part * plain_profile], [state]
        if plain_state.any():
            index.append(profile + len(tables[0]))
            tables.append(self.profile_part * plain_state)
        if mixed.any():
            # States that the mixed columns cannot tell apart share a row.
            parts, part_of_state = np.unique(self.state_part * mixed, axis=0, return_inverse=True)
            pairs, place = np.unique(profile * len(parts) + part_of_state.ravel()[state], return_inverse=True)
            index.append(place + sum(map(len, tables)))
            tables.append(self.profile_part[pairs // len(parts)] * parts[pairs % len(parts)])
        return Linear(np.concatenate(tables), np.stack(index, axis=1))

    def keep(self, columns: IntArray) -> Basis:
        """The Basis with only these columns."""
        to_user = self.to_user[:, columns]
        used = np.abs(to_user).sum(axis=1) > 0
        return Basis(
            tuple(self.names[j] for j in columns),
            tuple(self.terms[j] for j in columns),
            self.profile_part[:, columns],
            self.state_part[:, columns],
            self.by_class[columns],
            tuple(itertools.compress(self.user_names, used)),
            to_user[used],
        )


def make_basis(terms: Sequence[Term], profiles: Domain, states: Domain, conventions: int = FORMAT) -> Basis:
    """Codes a formula's terms as columns, on these profiles and states."""
    expressions = dict.fromkeys(name for term in terms for name in term if name != "mixture")
    domains = {expression: _domain_of(expression, profiles, states) for expression in expressions}
    factors = {expression: _factor(expression, domain) for expression, domain in domains.items()}
    expanded = _expand(terms, {"mixture", *(name for name, factor in factors.items() if factor.categorical)})
    present = {frozenset(term) for term in expanded}
    plain = [term for term in expanded if "mixture" not in term]
    width = sum(int(np.prod([factors[name].width for name in term])) for term in plain)
    if width > MAX_COLUMNS:
        raise ModelError(
            f"The formula needs {width:,} parameters, and the limit is {MAX_COLUMNS:,}. "
            "Is a text column, such as an id, being used as a factor? Leave it out."
        )

    names: list[str] = []
    sources, profile_parts, state_parts, by_class = [], [], [], []
    user: dict[str, dict[int, float]] = {}
    for term in plain:
        in_term = _coded_in(term, factors, domains, present, conventions)
        coded = {name: factor.coded for name, factor in in_term.items()}
        for choice in itertools.product(*(range(in_term[name].width) for name in term)):
            on_profiles, on_states = np.ones(len(profiles.weights) + 1), np.ones(len(states.weights))
            for name, j in zip(term, choice, strict=True):
                column = coded[name][:, j]
                if domains[name] is states:
                    on_states = on_states * column
                else:
                    average = 0.0 if in_term[name].categorical else np.average(column, weights=profiles.weights)
                    on_profiles = on_profiles * np.append(column, average)
            picked = [(name, in_term[name], j) for name, j in zip(term, choice, strict=True)]
            for user_name, weight in _in_user_units(picked).items():
                user.setdefault(user_name, {})[len(names)] = weight
            names.append(":".join(_coded_name(*pick) for pick in picked) or "intercept")
            sources.append(term)
            profile_parts.append(on_profiles)
            state_parts.append(on_states)
            by_class.append(not term or frozenset({*term, "mixture"}) in present)
    to_user = np.zeros((len(user), len(names)))
    for row, weights in enumerate(user.values()):
        to_user[row, list(weights)] = list(weights.values())
    parts = np.stack(profile_parts, axis=1), np.stack(state_parts, axis=1)
    return Basis(tuple(names), tuple(sources), *parts, np.array(by_class), tuple(user), to_user)


def _coded_in(
    term: Term,
    factors: Mapping[str, Factor],
    domains: Mapping[str, Domain],
    present: set[frozenset[str]],
    conventions: int,
) -> dict[str, Factor]:
    """The factors of one term, with its numbers standardised."""
    # Behaviour is left as 0/1, so that the intercept and its prior describe first captures.
    numeric = [name for name, factor in factors.items() if not factor.categorical and name != "behaviour"]
    coded = {name: factors[name] for name in term}
    for name, removed in coding.removable(term, numeric, present).items():
        weights = domains[name].weights
        if conventions == 1:
            margins = all(other - {name} in present for other in present if name in other)
            coded[name] = coding.standardised(factors[name], weights, centre=margins)
        else:
            simpler = [factors[other] for other in removed if other != coding.INTERCEPT]
            coded[name] = coding.orthogonalised(factors[name], simpler, weights, centre=coding.INTERCEPT in removed)
    return coded


def _expand(terms: Sequence[Term], categorical: set[str]) -> list[Term]:
    """Add each term's margins over its factors, so that sum-to-zero coding spans what the formula says."""
    margins: dict[frozenset[str], Term] = {}
    for term in terms:
        for kept in itertools.product(*([False, True] if name in categorical else [True] for name in term)):
            margin = tuple(itertools.compress(term, kept))
            margins.setdefault(frozenset(margin), margin)
    if frozenset() not in margins:
        raise ModelError("The formula needs an intercept or a factor. Remove its '0 +' or '- 1'.")
    return sorted(margins.values(), key=len)


def _domain_of(expression: str, profiles: Domain, states: Domain) -> Domain:
    """Whichever of the profiles and the states holds every variable in an expression."""
    needed = formula.variables(expression)
    for domain in (profiles, states):
        if needed <= domain.table.keys():
            return domain
    raise ModelError(
        f"{expression!r} mixes what belongs to animals, occasions or classes. Write a product as 'mass:trend'."
    )


def _factor(expression: str, domain: Domain) -> Factor:
    """Evaluates an expression, as a categorical factor if it gives text and otherwise as a numeric one."""
    value = formula.evaluate(expression, domain.table, domain.weights)
    make = coding.categorical_factor if value.dtype == object else coding.numeric_factor
    return make(expression, value, domain)


def _coded_name(name: str, factor: Factor, j: int) -> str:
    """The name of a factor's column `j`, as it is fitted."""
    return f"{name}[contrast {j + 1}]" if factor.categorical else factor.names[j]


def _in_user_units(picked: Sequence[tuple[str, Factor, int]]) -> dict[str, float]:
    """One fitted column as a sum of products of the user's own columns."""
    options = [
        [(name, weight) for name, weight in zip(("", *f.names), (f.offset[j], *f.matrix[:, j]), strict=True) if weight]
        for _, f, j in picked
    ]
    weights = {}
    for parts in itertools.product(*options):
        user_name = ":".join(sorted(name for name, _ in parts if name)) or "intercept"
        weights[user_name] = math.prod((weight for _, weight in parts), start=1.0)
    return weights
