"""The sections of a report on a spatial model's density, with its maps."""

from functools import partial

from bayescap.display import maps
from bayescap.display.report.blocks import Block, Figure, Panels, Table
from bayescap.records.coordinates import HECTARES_IN
from bayescap.results.density import DENSITY, UNIT_NAMES
from bayescap.workflow.reporting import columns
from bayescap.workflow.reporting.subject import Subject

_MOST_GROUPS_PAIRED, _MOST_GROUPS_MAPPED = 8, 4
_PAIR = ("density in", "against density in")
_MAP = {"height": 4.4, "width": 5.2}


def density_sections(subject: Subject) -> dict[str, list[Block]]:
    """The sections on density and on the maps, by their headings. A model that is not spatial has neither."""
    if subject.space is None or not subject.has_n:
        return {}
    meanings = columns.estimates(subject, "They are symmetric about the log of density.", is_averaged=True)
    meanings["observed"] = "This is the number of different animals that were seen."
    averaged = ", averaged over the models" if subject.is_average else ""
    caption = f"Density per {UNIT_NAMES[subject.unit_of_area]}{averaged}"
    blocks: list[Block] = [Table(DENSITY, caption, subject.density, meanings)]
    if _varies(subject):
        blocks.append(f"Density varies from place to place, and this is its mean {subject.space.in_words}.")
    return {"Density": blocks + _comparisons(subject), "Maps": _maps(subject)}


def _varies(subject: Subject) -> bool:
    return any(fit.setup.space.varies for fit, weight in subject.answer.members if weight > 0)


def _comparisons(subject: Subject) -> list[Block]:
    """The tables of the differences and the ratios of density between the groups."""
    if len(subject.data.groups) == 1:
        return []
    if len(subject.data.groups) > _MOST_GROUPS_PAIRED:
        return ["There are too many pairs of groups to list here. contrasts(quantity='density') gives them all."]
    meanings = columns.estimates(subject, "They rest on a normal approximation.", is_averaged=True)
    meanings |= dict.fromkeys(_PAIR, "These are the two groups. The first is set against the second.")
    meanings["probability"] = "This is the posterior probability that density is higher in the first."
    differences, ratios = (
        subject.result.contrasts(kind, quantity=DENSITY).drop(columns="mean", errors="ignore").rename_axis(_PAIR)
        for kind in ("difference", "ratio")
    )
    differences[["estimate", "se", "lower", "upper"]] *= HECTARES_IN[subject.unit_of_area]
    return [
        Table("differences", f"Differences in density per {UNIT_NAMES[subject.unit_of_area]}", differences, meanings),
        Table("ratios", "Ratios of density", ratios, meanings),
    ]


def _maps(subject: Subject) -> list[Block]:
    """For each of the first few groups, the maps of its captures, centres and density, and its detection function."""
    data, result, blocks = subject.data, subject.result, list[Block]()
    seen = list(data.observed.index[data.observed > 0])
    for group in seen[:_MOST_GROUPS_MAPPED]:
        where, under = f" in group {group}" if len(data.groups) > 1 else "", f", under {subject.the_model}."
        figures = [
            Figure(partial(maps.captures, result.data, group), f"The detectors and the captures{where}.", **_MAP),
            Figure(partial(maps.centres, result, group), f"The centres of the animals seen{where}{under}", **_MAP),
        ]
        if _varies(subject):
            figures.append(Figure(partial(maps.density, result, group), f"The estimated density{where}.", **_MAP))
        figures.append(Figure(partial(maps.detection_function, result, group), f"The detection function{where}{under}"))
        blocks.append(Panels(figures))
    if len(seen) > _MOST_GROUPS_MAPPED:
        blocks.append("To map the other groups, use bayescap.plot.captures, plot.centres and plot.density.")
    return blocks
