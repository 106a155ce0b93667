"""The model that `fit`'s flags describe."""

import inspect
import re
from typing import Any

from bayescap.errors import ModelError


def chosen_model(name: str, formulas: list[str], options: dict[str, Any], are_lists: bool) -> Any:
    """`name` may be a whole call, such as "POPAN(p='~ period')". Each formula is such as 'phi ~ period'.

    For lists it may also be a log-linear formula.
    """
    from bayescap.closed.model import Model
    from bayescap.workflow.kinds import kind_of

    for parameter, tilde, terms in (text.partition("~") for text in formulas):
        if not tilde or not parameter.strip():
            raise ModelError("Write --formula with its parameter first, as in 'phi ~ period'.")
        options[parameter.strip()] = f"~{terms}"
    if are_lists and not re.match(r"~|M[0tbh]+\d*$|Mh-", name) and kind_of(name).model_from(name) is None:
        name, options = "LogLinear", {"formula": name, **options}
    named = kind_of(name).model_from(name)
    if named is not None and not options:
        return named
    if named is not None and "(" in name:
        raise ModelError(f"Give {next(iter(options))} within the brackets of --model, or leave the brackets out.")
    make = Model if named is None else type(named)
    for option in options.keys() - inspect.signature(make).parameters.keys():
        raise ModelError(f"The model {name!r} takes no {option}. Leave that out.")
    return Model(name, **options) if named is None else make(**options)
