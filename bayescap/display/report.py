"""report: one self-contained page for a colleague."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

from bayescap import plot
from bayescap._files import PathLike, check_writable, replacing
from bayescap._summary import number, table_html, warning_html
from bayescap.comparison.compare import Comparison, compare
from bayescap.data.capture import CaptureData
from bayescap.data.read import read
from bayescap.errors import BayescapWarning, ModelError
from bayescap.results.base import Result
from bayescap.spec.model import Model
from bayescap.spec.priors import Priors
from bayescap.storage import versions

# One of each kind, since every model here is sampled.
_BAYESIAN_SET = ("M0", "Mt", "Mb", "Mh", "Mth", "Mbh", "Mh2", "Mh-beta")
_MOST_GROUPS_IN_WORDS = 6
_LIMITS = ["estimate", "lower", "upper"]
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def report(
    data: CaptureData | PathLike,
    path: PathLike = "report.html",
    *,
    models: Sequence[Model | str] | None = None,
    bayesian: bool = True,
    priors: Priors | None = None,
    seed: int | None = None,
    title: str | None = None,
    progress: bool | None = None,
) -> Path:
    """Fit and compare models, check the best, and write it all to one HTML page that needs no other file.

    Parameters
    ----------
    data
        CaptureData, or a file that `read` can take without options.
    path
        Where to write the page. It is returned.
    models
        By default, one of each kind that the data allow.
    bayesian
        If False, use maximum likelihood.
    priors, seed, progress
        As for `fit`.
    title
        The page's heading.

    Examples
    --------
    >>> import bayescap as bc
    >>> bc.report(bc.datasets.load("hares"), "hares.html", bayesian=False).name
    'hares.html'
    """
    check_writable(path)
    if not isinstance(data, CaptureData):
        title, data = title or f"Abundance from {Path(data).name}", read(data)
    if priors is not None and not bayesian:
        raise ModelError("Maximum likelihood has no priors. Leave priors out.")
    if models is None and bayesian and data.kind == "histories":
        models = _BAYESIAN_SET
    options = {"priors": priors, "seed": seed, "progress": progress} if bayesian else {}
    comparison = compare(data, models, bayesian=bayesian, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BayescapWarning)
        page = _page(comparison, title or "Abundance from capture-recapture data", bayesian)
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8")
    return Path(path)


def _figure(draw: Callable[..., Any], caption: str, height: float = 3.2) -> str:
    from matplotlib.figure import Figure

    figure, out = Figure(figsize=(5.2, height), layout="constrained"), io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")  # such labels are still whole in the tables
        draw(ax=figure.subplots())
        figure.savefig(out, format="png", dpi=160, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(out.getvalue()).decode()}"
    return f'<figure><img src="{source}" alt="{escape(caption)}"><figcaption>{escape(caption)}</figcaption></figure>'


def _paragraphs(*texts: str) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


def _page(comparison: Comparison, title: str, bayesian: bool) -> str:
    average, (name, best) = comparison.average(), next(iter(comparison.fits.items()))
    checks, misfits = _checks(name, best) if bayesian else _goodness(name, best)
    found = [*comparison.warnings, *misfits]
    shown = comparison.summary()
    caption, table = next(iter(shown.tables.items()))
    ranked = _paragraphs(
        "Models are listed from the best predictor down, and the weights say how much each adds to the average. "
        "M0 has one capture probability; t adds differences between occasions, b a response to first capture, and h "
        "differences between animals.",
        *shown.notes,
    )
    ranked += table_html(caption, table[list(dict.fromkeys(["weight", *_LIMITS, *table.columns]))])
    ranked += _figure(partial(plot.models, comparison), "N under each model.", 1.6 + 0.27 * len(table))
    sections = {
        "Warnings": "".join(map(warning_html, found)) or _paragraphs("None."),
        "Abundance": _abundance(average, bayesian),
        "Models compared": ranked,
        f"Checks on the best model, {name}": checks,
        "The data, as understood": _data(comparison.data),
        "Methods": _paragraphs(_methods(comparison, bayesian)),
    }
    style = (Path(__file__).parent / "report.css").read_text(encoding="utf-8")
    body = "".join(f"<section><h2>{escape(heading)}</h2>{text}</section>" for heading, text in sections.items())
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{escape(title)}</title><style>{style}</style></head><body><main><h1>{escape(title)}</h1>"
        f'<div class="answer">{_answer(average, len(found))}</div>{body}</main></body></html>\n'
    )


def _answer(average: Result, cautions: int) -> str:
    table, lines = average.abundance(), []
    for group, row in table.head(_MOST_GROUPS_IN_WORDS).iterrows():
        estimate, lower, upper = (number(row[column], 0) for column in _LIMITS)
        if not row["observed"]:
            text = "no animal was seen, so there is no estimate."
        elif upper == "inf":
            text = f"the data put no upper limit on the number; {row['observed']:,.0f} were seen."
        else:
            text = f"about {estimate} animals (95% interval {lower} to {upper}); {row['observed']:,.0f} were seen."
        lines.append(f"Group {group}: {text}" if len(table) > 1 else text.capitalize())
    if len(table) > _MOST_GROUPS_IN_WORDS:
        lines.append(f"The other {len(table) - _MOST_GROUPS_IN_WORDS} groups are in the table below.")
    if cautions:
        lines.append(
            f"Read the {'warning' if cautions == 1 else f'{cautions} warnings'} below before using these numbers."
        )
    return _paragraphs(*lines)


def _abundance(average: Any, bayesian: bool) -> str:
    observed = average.data.observed
    text = _paragraphs("These figures are averaged over the models.")
    caption, table = next(iter(average.summary().tables.items()))
    text += table_html(caption, table[["observed", *_LIMITS]])
    height = 3.2 if bayesian and len(observed) == 1 else 1.4 + 0.3 * len(observed)
    text += _figure(partial(plot.abundance, average), "Abundance, beside the number seen.", height)
    if len(observed) > 1:
        caption = "Differences in N, a - b, with 95% interval" + " and the probability that a exceeds b" * bayesian
        text += table_html(caption, average.contrasts()[_LIMITS + ["probability"] * bayesian])
    if bayesian and len(observed) == 2 and observed.all():
        text += _figure(partial(plot.difference, average, *observed.index[::-1]), "The difference between the groups.")
    return text


def _checks(name: str, best: Any) -> tuple[str, list[BayescapWarning]]:
    check, sensitivity = best.predictive_check(), best.prior_sensitivity()
    text = _paragraphs(*best.summary().notes, "Data sets simulated from the fit should look like the real one.")
    panels = [
        _figure(partial(plot.predictive, check, key), f"{key.capitalize()}: {reading}")
        for key, reading in check.readings.items()
    ]
    text += f'<div class="panels">{"".join(panels)}</div>'
    text += table_html("N under other reasonable priors", sensitivity.table[_LIMITS])
    misfits = [
        BayescapWarning("misfit", f"{name}, {key}: {check.readings[key]}")
        for key, p in check.p_values.items()
        if p < 0.05
    ]
    return text + _paragraphs(*sensitivity.summary().notes), [*misfits, *sensitivity.warnings]


def _goodness(name: str, best: Any) -> tuple[str, list[BayescapWarning]]:
    try:
        goodness = best.goodness_of_fit()
    except ModelError as error:
        return _paragraphs(str(error)), []
    message = f"{name} does not match the data (p = {goodness.p_value:.3f}), so N may be wrong. Try other models."
    return goodness._repr_html_(), [BayescapWarning("misfit", message)] * (goodness.p_value < 0.05)


def _data(data: CaptureData) -> str:
    summary = data.summary()
    figures = _figure(partial(plot.frequencies, data), "How often animals were seen.")
    if data.kind != "counts":
        figures += _figure(partial(plot.histories, data), "Capture histories, a row for each animal.")
    tables = "".join(table_html(caption, table) for caption, table in summary.tables.items())
    return f'{_paragraphs(*summary.facts)}{tables}<div class="panels">{figures}</div>'


def _methods(comparison: Comparison, bayesian: bool) -> str:
    fits = list(comparison.fits.values())
    text = (
        f"The closed-population models {', '.join(comparison.fits)} were fitted by Huggins's conditional likelihood. "
        "They assume no entries or deaths during the study, and that marks were neither lost nor misread. "
    )
    used = versions()
    if bayesian:
        priors = {name: prior for fit in fits for name, prior in fit._plan.priors_used.items()}
        bound = fits[0].priors.max_abundance
        text += (
            f"Priors were {fits[0].priors.abundance} on N{f' up to {bound}' * (bound is not None)}, and "
            f"{', '.join(f'{name} ~ {prior}' for name, prior in priors.items())}. "
            f"Each model was sampled by NUTS in 4 chains of "
            f"at least {min(fit._settings.draws for fit in fits):,} draws, "
            f"with seed {fits[0].seed}. Models were weighted by PSIS leave-one-out cross-validation with a Bayesian "
            "bootstrap. Estimates are posterior medians with 95% highest-posterior-density intervals. "
        )
    else:
        used = {name: used[name] for name in ("bayescap", "python", "numpy", "scipy")}
        text += (
            "Estimates are by maximum likelihood, averaged with AICc weights. Standard errors include the spread "
            "between models, and intervals take the number never seen to be lognormal. "
        )
    return text + "Software: " + ", ".join(f"{name} {number}" for name, number in used.items()) + "."
