"""`simulate`, and the generators of Cherry et al. (2007) and of Hwang and Chao (1995)."""

import inspect
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
from scipy.special import betainc

from bayescap._arrays import FloatArray
from bayescap.classical.open_bias import open_population
from bayescap.closed.simulate import at_sites, closed
from bayescap.data.capture_data import CaptureData
from bayescap.errors import ModelError, check_choice, check_count, listing, unknown
from bayescap.inference.simulation import Changes
from bayescap.inference.truth import Truth
from bayescap.lists.simulate import on_lists
from bayescap.open.simulate import seasons
from bayescap.records.limits import check_size
from bayescap.records.sample import Sample, Surveyed
from bayescap.results.answer import answer_of
from bayescap.spatial.simulate import at_detectors
from bayescap.workflow.compare import Comparison
from bayescap.workflow.result import Result


@cache
def beta_cdf_shares(size: int, cv: float) -> tuple[float, FloatArray]:
    """The parameter of a U-shaped beta, and its probabilities in `size` equal slices, which have the given CV.

    Those probabilities are the animals' shares of the sightings under the "beta-cdf" generator.
    """
    from scipy.optimize import brentq

    def shares(shape: float) -> FloatArray:
        return np.diff(betainc(shape, shape, np.linspace(0, 1, size + 1)))

    def excess(shape: float) -> float:
        return float(shares(shape).std() * size - cv)

    if cv and excess(1e-6) <= 0:
        raise ModelError(f"{size} animals cannot have a CV of {cv} under 'beta-cdf'. Lower cv or raise N.")
    shape = float(brentq(excess, 1e-6, 1)) if cv else 1.0
    return shape, shares(shape)


def _check_sightings(size: Any, cv: Any, effort: Any) -> None:
    """Checks the arguments that the two generators of sighting counts share."""
    check_size(check_count("N", size, 2), 1)
    are_numbers = all(isinstance(value, int | float | np.number) for value in (cv, effort))
    if not (are_numbers and 0 <= cv < 1e3 and 0 < effort < 1e9):
        raise ModelError(f"cv must be 0 or more and effort above 0, not {cv!r} and {effort!r}.")


def _beta_cdf(rng: np.random.Generator, *, N: int, cv: float, effort: float) -> Sample:
    """A fixed total of sightings, shared among the animals by a multinomial with `beta_cdf_shares`."""
    _check_sightings(N, cv, effort)
    counts = rng.multinomial(round(effort * N), beta_cdf_shares(N, cv)[1])
    return Sample(counts[counts > 0], {"N": {"all": N}, "cv": cv, "effort": effort})


def _gamma_poisson(rng: np.random.Generator, *, N: int, cv: float, effort: float) -> Sample:
    """Poisson sightings, at rates that have a gamma distribution among animals with the given CV."""
    _check_sightings(N, cv, effort)
    counts = rng.poisson(effort * (rng.gamma(cv**-2, cv**2, N) if cv else np.ones(N)))
    return Sample(counts[counts > 0], {"N": {"all": N}, "cv": cv, "effort": effort})


def _open(rng: np.random.Generator, *, N: int, p: Any, phi: Any, births: Any = None) -> Sample:
    """Histories from an open population whose animals fall into equally common classes of capture probability."""
    classes, survival, entering = open_population(N, p, phi, births)
    check_size(int(entering.sum()), len(entering))
    entry = np.repeat(np.arange(len(entering)), np.round(entering).astype(int))
    present = entry[:, None] <= np.arange(len(entering))
    dies = (rng.random((len(entry), len(survival))) > survival) & present[:, :-1]
    present[:, 1:] &= ~np.logical_or.accumulate(dies, axis=1)
    caught = present & (rng.random(present.shape) < np.resize(classes, len(entry))[:, None])
    truth = {"N": {"all": len(entry)}, "N_by_occasion": present.sum(axis=0).tolist(), "p": p, "phi": phi}
    return Sample(caught[caught.any(axis=1)].astype(np.int8), truth)


_GENERATORS: dict[str, Callable[..., Sample | Surveyed]] = {
    "closed": closed,
    "sites": at_sites,
    "beta-cdf": _beta_cdf,
    "gamma-poisson": _gamma_poisson,
    "open": _open,
    "seasons": seasons,
    "lists": on_lists,
    "spatial": at_detectors,
}


def _arguments(generator: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """A generator's arguments by name, without the random number generator that comes first."""
    return dict(list(inspect.signature(generator).parameters.items())[1:])


def is_fit(value: object) -> bool:
    """Whether something is a fit, an average, an analysis or a comparison, any of which can be taken as the truth."""
    return isinstance(value, Result | Comparison)


def truth_of(fit: Any) -> Truth:
    """The Truth of one of those. A comparison stands for its average."""
    return Truth(answer_of(fit.average() if isinstance(fit, Comparison) else fit))


def generator_for(scenario: Mapping[str, Any]) -> Callable[[np.random.Generator], Sample | Surveyed]:
    """Checks a scenario's argument names, and returns a function that simulates it from a random number generator."""
    parameters = dict(scenario)
    name = parameters.pop("generator", "closed")
    if isinstance(truth := truth_of(name) if is_fit(name) else name, Truth):
        truth.check(changes := Changes.named(parameters))
        return lambda rng: Surveyed(truth.population(rng).surveyed(changes, rng))
    if isinstance(name, CaptureData):
        raise ModelError("simulate takes a fit, and not the data. Fit a model first, as in simulate(fit_ml(data)).")
    check_choice("generator", name, _GENERATORS)
    known = _arguments(_GENERATORS[name])
    if name == "sites":  # which passes its other arguments on to "closed"
        del known["detection"]
        known |= {key: argument for key, argument in _arguments(closed).items() if key != "N"}
    for stray in parameters.keys() - known.keys():
        if others := [other for other, generator in _GENERATORS.items() if stray in _arguments(generator)]:
            raise ModelError(
                f"The {name!r} generator has no parameter {stray!r}. For that, give generator={others[0]!r}."
            )
        raise ModelError(unknown(f"parameter of the {name!r} generator", stray, known))
    required = [key for key, argument in known.items() if argument.default is argument.empty]
    if missing := [key for key in required if key not in parameters]:
        raise ModelError(f"The {name!r} generator needs {listing(missing)}.")
    return lambda rng: _GENERATORS[name](rng, **parameters)


class _NotGiven:
    """Stands for an option of `simulate` that was left out. None would not do, since a user may give it as a value."""

    def __repr__(self) -> str:
        return "<not given>"


_NOT_GIVEN = _NotGiven()


def simulate(
    generator: Any = "closed",
    *,
    seed: int | None = None,
    N: Any = _NOT_GIVEN,
    occasions: Any = _NOT_GIVEN,
    p: Any = _NOT_GIVEN,
    rate: Any = _NOT_GIVEN,
    c: Any = _NOT_GIVEN,
    sigma: Any = _NOT_GIVEN,
    tau: Any = _NOT_GIVEN,
    pi: Any = _NOT_GIVEN,
    offsets: Any = _NOT_GIVEN,
    heterogeneity: Any = _NOT_GIVEN,
    alpha: Any = _NOT_GIVEN,
    misread: Any = _NOT_GIVEN,
    removal: Any = _NOT_GIVEN,
    effort: Any = _NOT_GIVEN,
    batch: Any = _NOT_GIVEN,
    covariates: Any = _NOT_GIVEN,
    occasion_covariates: Any = _NOT_GIVEN,
    effects: Any = _NOT_GIVEN,
    sites: Any = _NOT_GIVEN,
    mean: Any = _NOT_GIVEN,
    cv: Any = _NOT_GIVEN,
    area: Any = _NOT_GIVEN,
    group_covariates: Any = _NOT_GIVEN,
    abundance_effects: Any = _NOT_GIVEN,
    detection_effects: Any = _NOT_GIVEN,
    between_groups: Any = _NOT_GIVEN,
    periods: Any = _NOT_GIVEN,
    phi: Any = _NOT_GIVEN,
    recruits: Any = _NOT_GIVEN,
    intervals: Any = _NOT_GIVEN,
    gamma: Any = _NOT_GIVEN,
    gamma_prime: Any = _NOT_GIVEN,
    sigma_phi: Any = _NOT_GIVEN,
    behaviour: Any = _NOT_GIVEN,
    transients: Any = _NOT_GIVEN,
    losses: Any = _NOT_GIVEN,
    interactions: Any = _NOT_GIVEN,
    pair_mean: Any = _NOT_GIVEN,
    pair_sd: Any = _NOT_GIVEN,
    births: Any = _NOT_GIVEN,
    change: Any = _NOT_GIVEN,
    detectors: Any = _NOT_GIVEN,
    density: Any = _NOT_GIVEN,
    g0: Any = _NOT_GIVEN,
    detector: Any = _NOT_GIVEN,
    detection: Any = _NOT_GIVEN,
    units: Any = _NOT_GIVEN,
    trap_behaviour: Any = _NOT_GIVEN,
    **parameters: Any,
) -> CaptureData:
    """Simulate a data set, from numbers that you give or from a fitted model.

    Each generator has its own options, and refuses the others. An option that is shown below with `=` has that default.

    - `"closed"` simulates a closed population. It needs `N`. Give it either `occasions` and `p`, or else `rate`. It may
      also have `c`, `sigma`, `tau`, `pi`, `offsets`, `heterogeneity`, `alpha`, `misread`, `removal=False`, `effort`,
      `batch=False`, `covariates`, `occasion_covariates` and `effects`.
    - `"sites"` simulates a closed population at each of many sites, and draws each site's abundance. It needs `sites`
      and `mean`. It may also have `cv=0.0`, `area`, `group_covariates`, `abundance_effects`, `detection_effects` and
      `between_groups=0.0`. Capture is described by the options of "closed".
    - `"seasons"` simulates an open population. It needs `N`, `periods`, `phi` and `p`. It may also have `occasions=1`,
      `recruits`, `intervals=1.0`, `gamma=0.0`, `gamma_prime`, `sigma=0.0`, `sigma_phi=0.0`, `pi`, `offsets`,
      `behaviour=0.0`, `transients=0.0`, `losses=0.0` and `effects`.
    - `"lists"` simulates people on overlapping lists. It needs `N` and `p`. It may also have `interactions`,
      `pair_mean=0.0`, `pair_sd=0.0` and `sigma=0.0`.
    - `"spatial"` simulates captures at detectors. It needs `detectors`, `density`, `g0`, `sigma` and `occasions`. It
      may also have `detector='multi'`, `detection='hazard-half-normal'`, `units='m'`, `behaviour=0.0` and
      `trap_behaviour=0.0`.
    - `"beta-cdf"` shares a fixed total of sightings among the animals, as in Cherry et al. (2007). It needs `N`, `cv`
      and `effort`.
    - `"gamma-poisson"` draws Poisson sightings at rates that have a gamma distribution, as in Cherry et al. (2007). It
      needs `N`, `cv` and `effort`.
    - `"open"` simulates the open populations of Hwang and Chao (1995). It needs `N`, `p` and `phi`. It may also have
      `births`.
    - A fit gives data like those that it was fitted to. The study may be changed by `occasions`, `N`, `effort=1.0`,
      `change`, `periods` and `detectors`.

    In "closed" and "seasons", a dict for `N` makes groups. The probabilities, rates and SDs may then be dicts by group.

    Parameters
    ----------
    generator
        The name of a generator; or a fit, a model average, a comparison or an analysis. A maximum-likelihood fit takes
        its estimates as the truth, and a Bayesian fit takes one posterior draw. Where there are several models, one is
        first drawn by its weight.
    seed
        The seed for the random numbers. The same seed gives the same data. By default each call gives different data.
    N
        The number of animals. In "closed", "seasons" and "lists" it may be a dict from each group's name to its number.
        In "seasons" and "open" it is the number at the start. For a fit it is a total or a dict by group, and by
        default it is the fit's own. For the fit of an open model, it is the number in the last period.
    occasions
        The number of occasions. In an open population it is the number within each period. For a fit it is by default
        the study's own.
    p
        The capture probability.

        - In "closed" it is the probability of first capture, as one number or a list by occasion.
        - In "seasons" it is one number, a list by period, or a list with an entry for every occasion of the study.
        - In "lists" it has an entry for each list, which is the chance for a person who is on no other list. A dict
          names the lists, and otherwise they are A, B and so on.
        - In "open" it has an entry for each of several equally common classes of animal.
    rate
        The mean number of sightings of an animal, for sightings without fixed occasions. Heterogeneity and effects then
        act on the log of this rate, and not on logit p.
    c
        The probability of recapture, as one number or a list by occasion. By default it is the same as `p`.
    sigma
        The standard deviation (SD) of logit p among animals. By default the animals are alike. In "spatial" it is the
        distance over which detection falls, in metres.
    tau
        The precision of a beta distribution of p among animals, or the shape of a gamma distribution of the rate. A
        smaller value makes the animals differ more. By default they are alike.
    pi
        For a mixture, the share of the animals in each class. It goes with `offsets`. By default there is one class.
    offsets
        For a mixture, what each class adds to logit p. In "closed", a class's entry may be a list by occasion.
    heterogeneity
        The name of the distribution among animals, as for `Model`. By default it follows from which of `sigma`, `tau`
        and `pi` you give.
    alpha
        The probability that a capture is identified correctly. By default every capture is.
    misread
        With `alpha`, "first" lets an animal be misread until it has once been identified correctly, and "every" lets
        any capture be misread. By default the data follow the approximation that Program MARK fits.
    removal
        Whether the animals are removed when they are caught.
    effort
        The sampling effort.

        - In "closed", with `removal=True`, it is a list of the effort on each pass, and `p` is then for one unit of
          effort. By default each pass has one unit.
        - In "beta-cdf" and "gamma-poisson" it is the mean number of sightings of an animal.
        - For a fit it is a multiple of the study's own effort.
    batch
        Whether the marks are batch marks, which show only that an animal was caught before.
    covariates
        A dict that says how to draw each covariate of the animals. An entry is a (mean, SD) pair for a normal
        distribution, a list of equally common levels such as `["female", "male"]`, or a function of (rng, size).
    occasion_covariates
        A dict that gives each occasion covariate a list of its value on every occasion.
    effects
        A dict of coefficients on the logit scale. By default nothing has an effect.

        - In "closed" they act on p. A key is a covariate, a level such as `"sex[male]"`, "trend" or "behaviour".
        - In "seasons" the keys are "p" and "phi". They are the effects of a standard normal covariate called x.
    sites
        The number of sites, which is at least 2.
    mean
        The mean abundance at a site whose covariates are 0. With `area`, it is the mean for one unit of area.
    cv
        A coefficient of variation. In "sites" it is that of the expected abundance among sites, and 0 makes abundance
        Poisson. In "beta-cdf" and "gamma-poisson" it is that of the sighting rate among animals.
    area
        The least and the greatest area of a site, as a pair. Each site's area is drawn uniformly between them. By
        default the sites have no area.
    group_covariates
        A dict that says how to draw each covariate of the sites, in the forms that `covariates` takes.
    abundance_effects
        A dict of the effects of the sites' covariates on log abundance. By default they have none.
    detection_effects
        A dict of the effects of the sites' covariates on logit p. By default they have none.
    between_groups
        The SD of logit p among sites.
    periods
        In "seasons" it is the number of primary periods, which is at least 2. For the fit of an open model it is the
        number of further periods, and by default there is one with a `change` and none without.
    phi
        The survival probability. In "seasons" it is per unit of time, as one number or a list by interval. In "open" it
        is a list with the survival over each interval, and so it sets the number of occasions.
    recruits
        The number of animals that enter in each interval, as one number or a list. By default they replace the
        expected deaths.
    intervals
        The time from each period to the next, as one number or a list.
    gamma
        The probability that an animal which is present will be temporarily away in the next period, as one number or a
        list by interval.
    gamma_prime
        The probability that an animal which is away will stay away, as one number or a list by interval. By default it
        equals `gamma`, so that temporary emigration is random.
    sigma_phi
        The SD of logit survival among animals.
    behaviour
        What a capture earlier in the period adds to logit p. With one occasion in each period, it is what a capture in
        the period before adds. In "spatial" it is what a capture anywhere adds to g0, on its link scale.
    transients
        The share of the animals that leave for good after their first period in the population.
    losses
        The probability that an animal which is caught in a period dies or is kept.
    interactions
        A dict of the dependence between lists, as log odds ratios, such as `{"A:B": 1}`. By default the lists are
        independent.
    pair_mean
        The mean of a normal distribution from which a log odds ratio is drawn for every pair of lists.
    pair_sd
        The SD of that normal distribution.
    births
        The number of animals that enter in each interval, as one number or a list. By default they replace the
        expected deaths.
    change
        A change in abundance as a share of it, such as -0.3 for a decline of 30%. In an open population it comes about
        over the further `periods`. By default there is no change.
    detectors
        A DataFrame or file of the detectors' coordinates, as `read` takes it. For a spatial fit, it takes the place of
        the study's own layout.
    density
        The number of animals per hectare. A dict makes groups, and `g0` and `sigma` may then be dicts by group.
    g0
        Detection at an animal's activity centre, on one occasion. It is a hazard or a probability, as in `SCR`.
    detector
        The kind of detector: "multi", "single", "proximity" or "count".
    detection
        The detection function, as in `SCR`.
    units
        The unit of the detectors' coordinates, as in `read`.
    trap_behaviour
        What a capture adds to g0 at that detector, on its link scale.
    **parameters
        Any other name is refused, with a message that lists the generator's options.

    Returns
    -------
    CaptureData
        The simulated data. Its `truth` is a dict of the values that generated them, in which "N" gives the number of
        animals in each group. For an open population that counts every animal that was ever there, and "N_by_period"
        gives the number in each period. The generator "open" calls that "N_by_occasion". Captures at detectors also
        have "density", per hectare.

    Examples
    --------
    >>> import bayescap as bc
    >>> data = bc.simulate(N={"north": 100, "south": 150}, occasions=5, p=0.3, sigma=0.5, seed=1)
    >>> data.truth["N"]
    {'north': 100, 'south': 150}
    >>> longer = bc.simulate(bc.fit_ml(bc.datasets.load("hares"), "Mh"), occasions=10, seed=1)
    >>> longer.n_occasions, longer.truth["N"]
    (10, {'all': 92})
    """
    arguments = dict(locals())
    del arguments["seed"], arguments["parameters"]
    # Only what was given is passed on, so each generator keeps its own defaults and refuses the options of others.
    scenario = {name: value for name, value in arguments.items() if value is not _NOT_GIVEN} | parameters
    rng = np.random.default_rng(None if seed is None else check_count("seed", seed, 0))
    return CaptureData(generator_for(scenario)(rng).captures())
