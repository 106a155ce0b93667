"""The four open models. Each says what is assumed, and holds no data."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from bayescap.errors import ModelError, check_choice, check_count
from bayescap.formulas.formula import Term, parse, written_out
from bayescap.open.ages import Ages, checked_ages
from bayescap.open.fixed import checked_places, checked_value, thawed

MIXTURE, NORMAL = "mixture", "logit-normal"
EMIGRATION = ("none", "random", "markovian")
_MOST_CLASSES = 6
_CLOSED_NAME = re.compile(r"M(?:0|(?=.)(?P<t>t)?(?P<b>b)?(?P<h>h(?P<classes>\d)?)?)")


@dataclass(frozen=True, init=False, repr=False)
class OpenModel:
    """What the four open models share.

    Attributes
    ----------
    classes : int
        The number of classes in a mixture.
    emigration : str
        The kind of temporary emigration. It is "none" except in a robust design.
    """

    classes: int
    emigration: str
    _formulas: tuple[tuple[str, str], ...]
    _heterogeneity: tuple[tuple[str, str], ...]
    _fixed: tuple[tuple[str, Any], ...]
    _ages: Ages
    _MAY_VARY: ClassVar[tuple[str, ...]] = ("p",)  # among animals

    def _set(
        self,
        formulas: dict[str, Any],
        heterogeneity: Any,
        classes: int,
        fixed: Any,
        ages: Ages,
        emigration: str = "none",
    ) -> None:
        varying = _checked_heterogeneity(heterogeneity, self._MAY_VARY)
        for name, text in formulas.items():
            if not isinstance(text, str) or not text.strip().startswith("~"):
                raise ModelError(f"{name} must be a formula such as '~ 1' or '~ period', not {text!r}.")
            if any(MIXTURE in term for term in parse(text.strip())) and (
                name not in self._MAY_VARY or varying.setdefault(name, MIXTURE) != MIXTURE
            ):
                raise ModelError(f"'mixture' cannot be in the formula for {name} in this model. Take it out.")
        if not 2 <= check_count("classes", classes) <= _MOST_CLASSES or (
            classes != 2 and MIXTURE not in varying.values()
        ):
            raise ModelError(f"classes is for a mixture, and runs from 2 to {_MOST_CLASSES}. Correct it.")
        vars(self).update(
            classes=int(classes),
            emigration=emigration,
            _ages=ages,
            _formulas=tuple((name, f"~ {text.strip()[1:].strip()}") for name, text in formulas.items()),
            _heterogeneity=tuple(sorted(varying.items())),
        )
        vars(self)["_fixed"] = tuple(sorted(_checked_fixed(self, fixed or {}).items()))

    @property
    def formulas(self) -> dict[str, str]:
        """This dict gives each parameter's formula."""
        return dict(self._formulas)

    @property
    def heterogeneity(self) -> dict[str, str]:
        """This dict gives the kind of heterogeneity for each parameter that varies among animals."""
        return dict(self._heterogeneity)

    @property
    def fixed(self) -> dict[str, Any]:
        """This dict gives the value or values of each parameter that is fixed."""
        return {name: thawed(value) for name, value in self._fixed}

    @property
    def age_classes(self) -> list[float] | None:
        """The age classes after the first begin at these ages. It is None if there are no age classes."""
        return self._ages.class_starts

    @property
    def initial_age(self) -> Any:
        """This is the age at marking, or the covariate that gives it. It is None if the age at marking is 0."""
        return self._ages.as_argument

    def __str__(self) -> str:
        """The model's name as MARK would write it, with a dot for a parameter that is constant."""
        parts = []
        for name, text in self._formulas:
            terms = "." if text == "~ 1" else text[2:]
            if isinstance(self.fixed.get(name), float) or (name == "f" and "lambda" in self.fixed):
                continue
            family = self.heterogeneity.get(name, "").replace(MIXTURE, f"{self.classes} classes")
            parts.append(f"{name}({terms}{f'; {family}' if family else ''})")
        fixed = [f"{name}={f'{value:g}' if isinstance(value, float) else value}" for name, value in self.fixed.items()]
        return " ".join([type(self).__name__, *parts, *fixed, *self._ages.in_words])

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in options_of(self).items())})"


class CJS(OpenModel):
    """The Cormack-Jolly-Seber model, which estimates survival and recapture from the animals that were marked.

    The formulas may use `period` (or `time`), `trend`, `group`, `cohort`, `age`, `Age`, `age_class`, `transient` and
    covariates. They may have random effects such as `(1 | period)`, and the splines `s(mass)` and `bs(mass, df=4)`.
    The formula `"~ 1"` makes a parameter constant.

    Parameters
    ----------
    phi
        A formula for the logit of survival per unit of time. Leaving for good counts as death.
    p
        A formula for the logit of capture probability. It may also use `behaviour`.
    heterogeneity
        How the animals differ, as a dict that gives "mixture" or "logit-normal" for "p", "phi" or both. A name alone is
        for "p". Two mixtures share their classes. By default the animals are alike.
    classes
        The number of classes in a mixture, from 2 to 6.
    fixed
        A dict of values to hold fixed. "sigma_p", "sigma_phi" and, with two classes, "pi" can be fixed too.

        - `{"p": 1}` fixes a parameter throughout.
        - `{"p": {3: 0}}` fixes it in one period, which may also be named by its year.
        - `{"p": {"north": 1}}` fixes it in one group. A group whose name is a number takes `{"p": {"1": {"all": 1}}}`.
        - `{"p": {"north": {3: 0}}}` fixes it in one period of one group.
    age_classes
        The ages at which classes begin, in the intervals' unit of time. With `[1, 3]`, the term `age_class` has classes
        that start at 0, 1 and 3. Survival takes the age at the start of its interval.
    initial_age
        The age at marking. It is a number, the name of a covariate that holds it, or a factor with an age for each
        level, as in `{"stage": {"young": 0, "adult": 1}}`. By default it is 0, so that age is the time since marking.

    Examples
    --------
    >>> print(CJS(phi="~ transient", heterogeneity={"p": "logit-normal"}))
    CJS phi(transient) p(.; logit-normal)
    """

    _MAY_VARY = ("p", "phi")

    def __init__(
        self,
        phi: str = "~ 1",
        p: str = "~ 1",
        *,
        heterogeneity: Any = None,
        classes: int = 2,
        fixed: Any = None,
        age_classes: Any = None,
        initial_age: Any = None,
    ) -> None:
        self._set({"phi": phi, "p": p}, heterogeneity, classes, fixed, checked_ages(age_classes, initial_age))


class POPAN(OpenModel):
    """The Jolly-Seber model in Schwarz and Arnason's form, which Program MARK calls POPAN.

    It estimates survival, the abundance in each period, the recruits, and the super-population, which is all the
    animals that were ever there.

    Parameters
    ----------
    phi
        A formula for the logit of survival per unit of time. It takes the terms that `CJS` lists, except those that
        depend on marking, such as `age`, `cohort` and `transient`.
    p
        A formula for the logit of capture probability. It takes the terms that `CJS` lists.
    pent
        A formula for the log odds of entering in each later period, against being there from the first.
    heterogeneity
        How capture probability varies among animals: "mixture" or "logit-normal". By default the animals are alike.
    classes
        The number of classes in a mixture, from 2 to 6.
    fixed
        A dict of values to hold fixed, in the forms that `CJS` takes. "pent" can be fixed only at 0.
    age_classes
        The ages at which the classes of the term `age_class` begin, as in `CJS`. The age of an unmarked animal is
        unknown, so only `p` may depend on it.
    initial_age
        The age at marking, as in `CJS`. By default it is 0, so that age is the time since marking.

    Examples
    --------
    >>> POPAN(pent="~ period")
    POPAN(pent='~ period')
    """

    def __init__(
        self,
        phi: str = "~ 1",
        p: str = "~ 1",
        pent: str = "~ 1",
        *,
        heterogeneity: Any = None,
        classes: int = 2,
        fixed: Any = None,
        age_classes: Any = None,
        initial_age: Any = None,
    ) -> None:
        self._set(
            {"phi": phi, "p": p, "pent": pent}, heterogeneity, classes, fixed, checked_ages(age_classes, initial_age)
        )


class Pradel(OpenModel):
    """Pradel's model, which estimates recruitment, population growth, seniority, and the abundance in each period.

    Parameters
    ----------
    phi
        A formula for the logit of survival per unit of time. It takes the terms that `CJS` lists, except those that
        depend on marking, such as `age`, `cohort` and `transient`.
    p
        A formula for the logit of capture probability. It takes the terms that `CJS` lists.
    f
        A formula for the log of the recruits per animal and unit of time. The growth rate lambda is phi + f.
    heterogeneity
        How capture probability varies among animals: "mixture" or "logit-normal". By default the animals are alike.
    classes
        The number of classes in a mixture, from 2 to 6.
    fixed
        A dict of values to hold fixed, in the forms that `CJS` takes. `{"lambda": 1}` fixes the growth rate, and f then
        follows from phi.
    age_classes
        The ages at which the classes of the term `age_class` begin, as in `CJS`. The age of an unmarked animal is
        unknown, so only `p` may depend on it.
    initial_age
        The age at marking, as in `CJS`. By default it is 0, so that age is the time since marking.

    Examples
    --------
    >>> print(Pradel(fixed={"lambda": 1}))
    Pradel phi(.) p(.) lambda=1
    """

    def __init__(
        self,
        phi: str = "~ 1",
        p: str = "~ 1",
        f: str = "~ 1",
        *,
        heterogeneity: Any = None,
        classes: int = 2,
        fixed: Any = None,
        age_classes: Any = None,
        initial_age: Any = None,
    ) -> None:
        self._set({"phi": phi, "p": p, "f": f}, heterogeneity, classes, fixed, checked_ages(age_classes, initial_age))


class RobustDesign(OpenModel):
    """Pollock's robust design, in which the population is closed within each primary period and open between them.

    It estimates survival, the abundance in each period, and any temporary emigration. The data's intervals say which
    occasions make up each period.

    Parameters
    ----------
    phi
        A formula for the logit of survival per unit of time. It takes the terms that `CJS` lists. With heterogeneity,
        only `p` may use those that depend on marking, such as `age`, `cohort` and `transient`.
    p
        A formula for the logit of capture probability. In it, `time` is the occasion within a `period`, and `behaviour`
        is a capture earlier in that period. It may also be a closed model's name, such as "Mt" or "Mbh", which then has
        its own intercept in each period.
    emigration
        The kind of temporary emigration. "none" keeps every animal present. With "random", the chance of being away
        does not depend on where the animal was before. With "markovian", it does.
    gamma
        A formula for the logit of the probability that an animal which is present will be away in the next period. With
        random emigration it applies to the animals that are away too.
    gamma_prime
        With Markovian emigration, a formula for the logit of the probability that an animal which is away stays away.
    heterogeneity
        How capture probability varies among animals: "mixture" or "logit-normal". By default the animals are alike.
    classes
        The number of classes in a mixture, from 2 to 6.
    fixed
        A dict of values to hold fixed, in the forms that `CJS` takes.
    age_classes
        The ages at which the classes of the term `age_class` begin, as in `CJS`.
    initial_age
        The age at marking, as in `CJS`. By default it is 0, so that age is the time since marking.

    Examples
    --------
    >>> print(RobustDesign(p="Mb", emigration="random"))
    RobustDesign phi(.) p(period + behaviour) gamma(.)
    """

    def __init__(
        self,
        phi: str = "~ 1",
        p: str = "~ 1",
        emigration: str = "none",
        *,
        gamma: str = "~ 1",
        gamma_prime: str = "~ 1",
        heterogeneity: Any = None,
        classes: int = 2,
        fixed: Any = None,
        age_classes: Any = None,
        initial_age: Any = None,
    ) -> None:
        check_choice("emigration", emigration, EMIGRATION)
        if isinstance(p, str) and (named := _CLOSED_NAME.fullmatch(p)):
            p = "~ period" + (" * time" if named["t"] else "") + (" + behaviour" if named["b"] else "")
            if named["h"] and heterogeneity is None:
                heterogeneity, classes = MIXTURE if named["classes"] else NORMAL, int(named["classes"] or 2)
        gammas = list({"gamma": gamma, "gamma_prime": gamma_prime}.items())
        for name, text in gammas[EMIGRATION.index(emigration) :]:
            if str(text).replace(" ", "") != "~1":
                raise ModelError(f"With emigration={emigration!r} there is no {name}. Change one of the two.")
        formulas = {"phi": phi, "p": p, **dict(gammas[: EMIGRATION.index(emigration)])}
        self._set(formulas, heterogeneity, classes, fixed, checked_ages(age_classes, initial_age), emigration)


MODELS = (CJS, POPAN, Pradel, RobustDesign)


def options_of(model: OpenModel) -> dict[str, Any]:
    """The arguments that would make the model again, leaving out those at their defaults."""
    options: dict[str, Any] = {name: text for name, text in model.formulas.items() if text != "~ 1"}
    defaults = {"emigration": "none", "heterogeneity": {}, "classes": 2, "fixed": {}}
    defaults |= {"age_classes": None, "initial_age": None}
    return options | {name: getattr(model, name) for name, usual in defaults.items() if getattr(model, name) != usual}


def terms_of(model: OpenModel, name: str) -> tuple[Term, ...]:
    """The terms of one parameter's formula."""
    return parse(
        model.formulas.get(name, "~ period + group + period:group")
    )  # for the entries that a robust design may need


def ages_of(model: OpenModel) -> Ages:
    """How the model counts ages."""
    return model._ages  # noqa: SLF001


def varying(model: OpenModel, family: str) -> tuple[str, ...]:
    """The parameters that have this kind of heterogeneity."""
    return tuple(name for name, its_family in model.heterogeneity.items() if its_family == family)


def homogeneous(model: OpenModel) -> OpenModel:
    """The same model with all animals alike."""
    options = options_of(model)
    for name in model.heterogeneity:
        options[name] = written_out(term for term in terms_of(model, name) if MIXTURE not in term)
    fixed = {name: value for name, value in model.fixed.items() if name in (*model.formulas, "lambda")}
    return type(model)(**options | {"heterogeneity": None, "classes": 2, "fixed": fixed})


def _checked_heterogeneity(heterogeneity: Any, allowed: tuple[str, ...]) -> dict[str, str]:
    by_name = {"p": heterogeneity} if isinstance(heterogeneity, str) else heterogeneity or {}
    if not isinstance(by_name, Mapping):
        raise ModelError("Give heterogeneity as a dict, such as {'p': 'logit-normal'}.")
    if "phi" in by_name and "phi" not in allowed:
        raise ModelError("Only CJS takes heterogeneity in survival, since elsewhere it is unknown among the unmarked.")
    for name, family in by_name.items():
        check_choice("parameter for heterogeneity", name, allowed)
        if family is not None:
            check_choice("heterogeneity for an open model", family, (MIXTURE, NORMAL))
    return {name: family for name, family in by_name.items() if family is not None}


def _checked_fixed(model: OpenModel, fixed: Any) -> dict[str, Any]:
    """The fixed values, checked. Those for single periods or groups become pairs, so that the model is hashable."""
    if not isinstance(fixed, Mapping):
        raise ModelError("Give fixed as a dict, such as {'phi': 1} or {'p': {3: 0}}.")
    ranges = dict.fromkeys(model.formulas, (0.0, 1.0))
    ranges |= {"f": (0.0, 1e3), "lambda": (1.0, 1e3)} if "f" in ranges else {}
    ranges |= {"pent": (0.0, 0.0)} if "pent" in ranges else {}
    ranges |= {f"sigma_{name}": (0.0, 20.0) for name in varying(model, NORMAL)}
    ranges |= {"pi": (1e-6, 1 - 1e-6)} if varying(model, MIXTURE) and model.classes == 2 else {}
    checked: dict[str, Any] = {}
    for name, value_given in fixed.items():
        check_choice("parameter to fix", name, ranges)
        is_by_place = isinstance(value_given, Mapping) and name in model.formulas
        checked[name] = (
            checked_places(name, value_given, *ranges[name])
            if is_by_place
            else checked_value(name, value_given, *ranges[name])
        )
        if not is_by_place and (model.formulas.get(name, "~ 1") != "~ 1" or name in model.heterogeneity):
            raise ModelError(f"{name} is fixed, so it can have no formula or heterogeneity. Drop one of the two.")
    if "lambda" in checked and ("f" in checked or model.formulas["f"] != "~ 1"):
        raise ModelError("With lambda fixed, f is lambda - phi. Leave f out.")
    return checked
