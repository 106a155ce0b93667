"""Writes an analysis as one HTML page that needs no other file. Most functions here return one section's HTML."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescap._files import PathLike, check_writable, expand_home, replacing
from bayescap._summary import number, table_html, warning_html
from bayescap.data.capture_data import CaptureData
from bayescap.display import abundance_plots, data_plots, model_plots, period_plots, site_plots
from bayescap.errors import ModelError, silenced
from bayescap.formulas.formula import names_in_terms
from bayescap.results.answer import answer_of, gives_n
from bayescap.results.check import CLOSURE

_MOST_GROUPS_IN_WORDS, _MOST_GROUPS_PAIRED, _MOST_MODELS = 6, 8, 15
_LIMITS = ["estimate", "lower", "upper"]
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_report(analysis: Any, path: PathLike, title: str, sentences: Any, methods: str) -> Path:
    """Write the page and return its path. `sentences` are the best model's, and `methods` is the last paragraph."""
    check_writable(path)
    with silenced():
        page = _page(analysis, title, sentences, methods)
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8")
    return expand_home(path)


def _figure(draw: Callable[..., Any], caption: str, height: float = 3.2, width: float = 5.2) -> str:
    """A captioned figure, embedded as a PNG. `draw` takes the axes as `ax`, and the size is in inches."""
    from matplotlib.figure import Figure

    figure, out = Figure(figsize=(width, height)), io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Tight layout")  # such labels are still whole in the tables
        draw(ax=figure.subplots())
        figure.tight_layout(pad=0.4)
        figure.set_layout_engine(None)  # or saving would draw it twice
        figure.savefig(out, format="png", dpi=160, metadata={"Software": None}, pil_kwargs={"compress_level": 2})
    source = f"data:image/png;base64,{base64.b64encode(out.getvalue()).decode()}"
    return f'<figure><img src="{source}" alt="{escape(caption)}"><figcaption>{escape(caption)}</figcaption></figure>'


def _paragraphs(*texts: str) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


def _page(analysis: Any, title: str, sentences: Any, methods: str) -> str:
    bayesian = analysis.seed is not None
    sections = {
        "Warnings": "".join(map(warning_html, analysis.warnings)) or _paragraphs("None."),
        "What was found": _paragraphs(*analysis.findings),
        "Abundance": _abundance(analysis, bayesian),
        **_across_groups(analysis),
        "Models compared": _models(analysis, sentences.notation),
        "Checks": _checks(analysis, bayesian),
        **({"Priors": _priors(analysis)} if bayesian else {}),
        "The data, as understood": _data(analysis.data),
        "Methods": _paragraphs(methods),
    }
    style = (Path(__file__).parent / "report.css").read_text(encoding="utf-8")
    body = "".join(f"<section><h2>{escape(heading)}</h2>{text}</section>" for heading, text in sections.items())
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{escape(title)}</title><style>{style}</style></head><body><main><h1>{escape(title)}</h1>"
        f'<div class="answer">{_answer(analysis, sentences.individuals)}</div>{body}</main></body></html>\n'
    )


def _answer(analysis: Any, individuals: str) -> str:
    """The estimates in words, for the box at the top of the page."""
    table, cautions, lines = analysis.abundance(), len(analysis.warnings), []
    if not gives_n(table):
        return _paragraphs("These models do not estimate N. Their parameters are below.", *_read_the_warnings(cautions))
    if answer_of(analysis).data.by_period:
        return _paragraphs(*_through_time(table), *_read_the_warnings(cautions))
    many = len(table) > _MOST_GROUPS_IN_WORDS
    if many and table["estimate"].notna().all():
        total = pd.DataFrame([vars(analysis.total())], ["all"]).assign(observed=table["observed"].sum())
        table, lines = total, [f"In all {len(table)} groups together; each is in the table below."]
    for group, row in table.head(_MOST_GROUPS_IN_WORDS).iterrows():
        estimate, lower, upper = (number(row[column], 0) for column in _LIMITS)
        if not row["observed"] and estimate == "-":
            text = "no animal was seen, so there is no estimate."
        elif upper == "inf":
            text = f"the data put no upper limit on the number; {row['observed']:,.0f} were seen."
        else:
            interval = f"95% interval {lower} to {upper}"
            text = f"about {estimate} {individuals} ({interval}); {row['observed']:,.0f} were seen."
        lines.append(f"Group {group}: {text}" if len(table) > 1 else text.capitalize())
    if len(table) > _MOST_GROUPS_IN_WORDS:
        lines.append(f"The other {len(table) - _MOST_GROUPS_IN_WORDS} groups are in the table below.")
    return _paragraphs(*lines, *_read_the_warnings(cautions))


def _read_the_warnings(count: int) -> list[str]:
    if not count:
        return []
    return [f"Read the {'warning' if count == 1 else f'{count} warnings'} below before using these numbers."]


def _through_time(table: pd.DataFrame) -> list[str]:
    """A sentence for each group that gives its N in the first and last periods that have one."""
    known, lines = table[table["estimate"].notna()], []
    for group, rows in list(known.groupby(level=0, sort=False))[:_MOST_GROUPS_IN_WORDS]:
        ends = []
        for (_, period), row in (rows if len(rows) == 1 else rows.iloc[[0, -1]]).iterrows():
            estimate, lower, upper = (number(row[column], 0) for column in _LIMITS)
            ends.append(f"about {estimate} in period {period} (95% interval {lower} to {upper})")
        lines.append((f"Group {group}: " if group != "all" else "") + f"there were {', and '.join(ends)}.")
    return [line[0].upper() + line[1:] for line in lines]


def _abundance(average: Any, bayesian: bool) -> str:
    """The section with the tables and figures of N, and of the differences between groups."""
    observed = average.data.observed
    text = _paragraphs("These figures are averaged over the models.")
    if not gives_n(average.abundance()):
        caption = "The best model's parameters, with 95% interval"
        return table_html(caption, average.parameters()[_LIMITS]) + _survival(average)
    if answer_of(average).data.by_period:
        return text + _by_period(average) + _survival(average)
    caption, table = next(iter(average.summary().tables.items()))
    text += table_html(caption, table[["observed", *_LIMITS]])
    height = 3.2 if bayesian and len(observed) == 1 else min(1.4 + 0.3 * len(observed), 2 + 0.16 * len(observed), 18)
    text += _figure(partial(abundance_plots.abundance, average), "Abundance, beside the number seen.", height)
    if len(observed) > 1 and table["estimate"].notna().all():
        text += _paragraphs(f"Over all groups, {average.total()}.")
    if 1 < len(observed) <= _MOST_GROUPS_PAIRED:
        caption, columns = "Differences in N, a - b, with 95% interval", _LIMITS
        if bayesian:
            caption, columns = f"{caption} and the probability that a exceeds b", [*_LIMITS, "probability"]
        text += table_html(caption, average.contrasts()[columns])
    if bayesian and len(observed) == 2 and observed.all():
        draw = partial(abundance_plots.difference, average, *observed.index[::-1])
        text += _figure(draw, "The difference between the groups.")
    return text


def _by_period(average: Any) -> str:
    """The tables and figures of N in each period."""
    text = ""
    for caption, table in average.summary().tables.items():
        text += table_html(caption, table[["observed", *_LIMITS]])
        draw = partial(abundance_plots.abundance, average)
        text += _figure(draw, "Abundance in each period, beside the number caught.")
    return text


def _survival(average: Any) -> str:
    """A figure of survival, if the best model estimates it."""
    rows = answer_of(average).best.reported.values()
    if any(row.label.symbol == "phi" and np.isfinite(row.natural[0]) for row in rows):
        return _figure(partial(period_plots.by_period, average), "Survival per unit of time, under the best model.")
    return ""


def _across_groups(analysis: Any) -> dict[str, str]:
    """The section on what N depends on, by its heading, if the best model has a formula for N."""
    best = answer_of(analysis).best
    if not best.has_model_for_n:
        return {}
    of_n = [row.label.key for row in best.reported.values() if row.label.symbol in ("abundance", "abundance_cv")]
    caption = f"The best model's coefficients for log N {best.model.abundance}, with 95% interval"
    text = table_html(caption, analysis.parameters().loc[of_n, _LIMITS].droplevel("group"))
    for name in sorted(names_in_terms(best.setup.predictors["abundance"].terms)):
        text += _figure(partial(site_plots.effect, analysis, name), f"Abundance against {name}.")
    return {"What N depends on": text}


def _models(analysis: Any, notation: str) -> str:
    """The section on the models in the average, and on the others that were tried."""
    comparison = analysis.comparison
    shown = comparison.summary()
    caption, table = next(iter(shown.tables.items()))
    text = _paragraphs(
        "The weights say how much each model adds to the average, and the best model is listed first. " + notation,
        *shown.notes,
    )
    text += table_html(caption, table.filter(["weight", *_LIMITS, "delta"]).head(_MOST_MODELS))
    if len(table) <= _MOST_MODELS and "estimate" in table:
        longest = max(map(len, table.index))
        height, width = 1.6 + (0.27 if longest < 40 else 0.55) * len(table), max(5.2, 3.8 + 0.08 * min(longest, 40))
        text += _figure(partial(abundance_plots.models, comparison), "N under each model.", height, width)
    if len(analysis.screen) > 1 and analysis.data.kind == "lists":
        text += _figure(partial(abundance_plots.structures, analysis), "How N moves among the models that fit.", 3.4, 6)
    if len(analysis.screen):
        listed = table_html("Each with its AICc and N", analysis.screen)
        text += f"<details><summary>All {len(analysis.screen)} models that were tried</summary>{listed}</details>"
    return text


def _checks(analysis: Any, bayesian: bool) -> str:
    """The section with each check's verdict, and then the predictive checks or the goodness of fit."""
    name, best = next(iter(analysis.comparison.fits.items()))
    if analysis.checks.empty:
        return _paragraphs(f"There are no checks for {name}.")
    has_closure = CLOSURE in analysis.checks.index
    opening = "Closure is judged on the data alone, and the rest" if has_closure else "These are"
    text = _paragraphs(f"{opening} on the best model, {name}.")
    items = [
        f"<li><strong>{escape(check[0].upper() + check[1:])}: {escape(row['verdict'])}.</strong> "
        f"{escape(row['reading'])}</li>"
        for check, row in analysis.checks.iterrows()
    ]
    text += f"<ul>{''.join(items)}</ul>"
    try:
        if not bayesian:
            return text + best.goodness_of_fit().summary().html()
        check = best.predictive_check()
    except ModelError:
        return text
    panels = [
        _figure(partial(model_plots.predictive, check, key), f"{key.capitalize()}, beside simulated data.")
        for key in check.readings
    ]
    text += _paragraphs("Data sets simulated from the best model should look like the real one.")
    return f'{text}<div class="panels">{"".join(panels)}</div>'


def _priors(analysis: Any) -> str:
    """The section on other priors. It shows the total or the first few groups, in the last period that has an N."""
    sensitivity = analysis.prior_sensitivity()
    if sensitivity.subject != "N":
        caption = f"The best model's {sensitivity.subject} under other reasonable priors"
        return table_html(caption, sensitivity.table[_LIMITS]) + _paragraphs(*sensitivity.summary().notes)
    groups = sensitivity.table.index.unique("group")
    total = groups.difference(analysis.data.groups)  # it is there only under a model for N across groups
    shown = sensitivity.table[_LIMITS].loc[list(total if len(total) else groups[:_MOST_GROUPS_IN_WORDS])]
    if answer_of(analysis).data.by_period and len(known := shown.dropna()):
        shown = shown[shown.index.get_level_values("period") == known.index.get_level_values("period").max()]
    return table_html("The averaged N under other reasonable priors", shown) + _paragraphs(*sensitivity.summary().notes)


def _data(data: CaptureData) -> str:
    """The section that shows how the data were understood."""
    summary = data.summary()
    text = _paragraphs(*summary.facts) + "".join(table_html(*captioned) for captioned in summary.tables.items())
    if data.kind == "lists":
        return text + _figure(partial(data_plots.overlaps, data), "The overlaps.", 4, 7)
    figures = ""
    if data.kind in ("histories", "counts"):
        figures += _figure(partial(data_plots.frequencies, data), "How often animals were seen.")
    if data.kind in ("histories", "removals"):
        figures += _figure(partial(data_plots.histories, data), "Capture histories, a row for each animal.")
    return f'{text}<div class="panels">{figures}</div>'
