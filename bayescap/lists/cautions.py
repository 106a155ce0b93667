"""Warnings about a table of lists, which hold whatever the model and the engine."""

from bayescap.errors import BayescapWarning, joined, listing, of_groups, quoted
from bayescap.lists.design import Design, cells_of
from bayescap.lists.redundancy import FEW_PEOPLE, Overlaps
from bayescap.records.captures import Captures


def cautions(design: Design) -> list[BayescapWarning]:
    data, overlaps = design.data, _overlaps_by_group(design)
    found = [*data.warnings, *empty_groups(data), *_few_overlaps(design)]
    return [*found, *_two_lists(data, overlaps), *_duplicates(data, overlaps)]


def unchecked_assumption(design: Design) -> str:
    """What every estimate from this table must take on trust, as a clause."""
    if design.n_lists == 2:
        return "that the two lists are independent, which no data from two lists can check"
    if all(one.rests_on_two_lists() for one in _overlaps_by_group(design).values()):
        return "that the two main lists are independent, which the other lists here cannot check"
    count = len(Overlaps(design.table.sum(axis=0), design.n_lists).used_lists())
    which = "lists" if count == design.n_lists else "lists with anyone on them"
    return f"that there is no interaction among all {count} {which}, which no data can check"


def empty_groups(data: Captures) -> list[BayescapWarning]:
    empty = data.observed.index[data.observed == 0]
    message = (
        f"Nobody was listed{of_groups(empty)}, so N there is unknown, not 0. A total or contrast that needs it is "
        "blank, and the N in a table of models is that of the other groups. Merge it with a similar group, or name "
        "the groups to total."
    )
    return [BayescapWarning("empty-group", message)] if len(empty) else []


def _overlaps_by_group(design: Design) -> dict[str, Overlaps]:
    return {design.data.groups[g]: Overlaps(design.table[g], design.n_lists) for g in design.fitted_groups}


def _few_overlaps(design: Design) -> list[BayescapWarning]:
    seen, found = design.data.observed, []
    on_several = design.table @ (cells_of(design.n_lists).sum(axis=1) > 1)
    if len(none := seen.index[(on_several == 0) & (seen > 0)]):
        message = f"Nobody is on two lists{of_groups(none)}, so any upper limit is the prior's. Check the matching."
        found.append(BayescapWarning("no-recaptures", message))
    if len(few := seen.index[(on_several > 0) & (on_several < FEW_PEOPLE)]):
        message = f"Under {FEW_PEOPLE} people are on two or more lists{of_groups(few)}. Quote only the interval."
        found.append(BayescapWarning("few-recaptures", message))
    return found


def _two_lists(data: Captures, overlaps: dict[str, Overlaps]) -> list[BayescapWarning]:
    if not (groups := [group for group, one in overlaps.items() if one.rests_on_two_lists()]):
        return []
    cause, remedy = "With two lists, N rests on their being independent", "A third list would allow for it."
    if len(data.occasions) > 2:
        used = {place for group in groups for place in overlaps[group].used_lists()}
        empty = [name for place, name in enumerate(data.occasions) if place not in used]
        why = "each of the others is empty, lies within another list, or shares almost nobody with those two"
        if len(used) <= 2:
            why = f"nobody is on {listing(empty)}"
        cause = f"In effect there are at most two lists{of_groups(groups)}: {why}. N rests on two being independent"
        remedy = "Check the matching, or find a third list that overlaps both and has people of its own."
    message = (
        f"{cause}, and nothing in the data can check that. If being on one makes the other more likely, N is too low. "
        f"{remedy}"
    )
    return [BayescapWarning("unverifiable", message)]


def _duplicates(data: Captures, overlaps: dict[str, Overlaps]) -> list[BayescapWarning]:
    pairs = {group: found for group, one in overlaps.items() if (found := one.duplicates())}
    if not pairs:
        return []
    group, (pair, *_) = next(iter(pairs.items()))
    more = ", as do some others" if len(pairs) > 1 or len(pairs[group]) > 1 else ""
    message = (
        f"The lists {joined([quoted(data.occasions[j]) for j in pair])} name the same people, or very nearly"
        f"{of_groups([group])}{more}. Their overlap then says nothing about those who were missed, and N may be far "
        "too low. Merge them into one list."
    )
    return [BayescapWarning("confounded", message)]
