"""Closure, judged against every closed explanation of when animals were caught."""

import numpy as np

from bayescap.closed.checks.timing import Timing, TimingFit
from bayescap.results.check import CLOSURE, FAILED, NOT_POSSIBLE, PASSED, UNCLEAR, Check

# The lead in AIC that turnover needs. They give about 4% and 2% of false alarms.
KEEN, CAUTIOUS = 0.5, 2.4
# Steady turnover is the likeliest way to be open. The others, and any that needs time effects too, can mimic a closed
# model, and so start behind by this much.
_OPEN = {("span",): 0.0, ("left",): 2.5, ("waited", "left"): 2.5}
_WITH_TIME = 2.5
# The weighted forms of a response matter only in large data sets, and in small ones would cost power.
RESPONSES = {(): 0.0, ("waited",): 0.0, ("waited by catch",): 2.0, ("waited by catch and captures",): 2.0}
_LEAST_TURNOVER = 0.25  # on the log scale, over the whole study; less would hardly move N
_APPROXIMATION = 0.005  # in AIC per recaptured animal: with heterogeneity, the terms for a response are not exact
_LEAST_RECAPTURED = 5
_ALIKE = 4.0


def time_terms(timing: Timing) -> list[tuple[str, ...]]:
    return [(), *((term,) for term in ("time", "time by group") if term in timing.terms)]


def has_response(terms: tuple[str, ...]) -> bool:
    return any(term.startswith("waited") for term in terms)


def closed_scores(timing: Timing) -> dict[tuple[str, ...], float]:
    """The AIC of each closed explanation, by its terms."""
    return {
        (*time, *response): timing.fit(*time, *response).aic + handicap
        for time in time_terms(timing)
        for response, handicap in RESPONSES.items()
    }


def best_closed(timing: Timing) -> tuple[str, ...]:
    scores = closed_scores(timing)
    return min(scores, key=scores.__getitem__)


def closure_check(timing: Timing | None, lead_needed: float) -> Check:
    if timing is None or timing.n_occasions < 3:
        return Check(CLOSURE, NOT_POSSIBLE, "It takes histories with recaptures, from three or more occasions.")
    if timing.n_recaptured < _LEAST_RECAPTURED:
        return Check(CLOSURE, NOT_POSSIBLE, "Too few animals were both recaptured and sometimes missed.")

    def has_turnover(fit: TimingFit) -> bool:
        return fit.last_coefficient * (timing.n_occasions - 1) > _LEAST_TURNOVER

    scores = [
        fit.aic + handicap + _WITH_TIME * bool(time)
        for time in time_terms(timing)
        for terms, handicap in _OPEN.items()
        if has_turnover(fit := timing.fit(*time, *terms))
    ]
    terms = best_closed(timing)
    lead = closed_scores(timing)[terms] - min(scores, default=np.inf)
    if lead > max(lead_needed, _APPROXIMATION * timing.n_recaptured * has_response(terms)):
        firmly = "seem to have" if lead < 6 else "have almost surely"
        return Check(
            CLOSURE,
            FAILED,
            f"Animals {firmly} arrived or left during the study: each one's captures are too bunched in time, and "
            f"turnover explains that better than time effects or a response to capture do (by {lead:.1f} AIC). N is "
            "then too high for any one occasion.",
            "For N through time, give the time between occasions (intervals='dates', or intervals=1 if it is even) "
            "and run analyse again, or use POPAN() or jolly_seber. Otherwise use a shorter run of occasions.",
        )
    if has_response(terms) and timing.fit(*terms).last_coefficient > 0:
        rival = "Turnover explains the timing of captures about as well as a trap-happy response"
        if lead <= -_ALIKE:
            rival = "There is no sign that animals left, but new arrivals would look like the trap-happy response"
        return Check(
            CLOSURE, UNCLEAR, f"{rival}; the two cannot be told apart. If animals came or went, N is too high."
        )
    return Check(CLOSURE, PASSED, "Turnover explains the timing of captures no better than a closed population does.")
