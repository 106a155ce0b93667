"""The model that `fit`'s flags describe."""

import inspect
from typing import Any

from bayescap.errors import ModelError


def chosen_model(name: str, formulas: list[str], options: dict[str, Any], data: Any) -> Any:
    """`name` may be a whole call, such as "POPAN(p='~ period')". Each formula is such as 'phi ~ period'.

    It may also be the first argument of a model that suits the data, such as a log-linear formula for lists.
    """
    from bayescap.workflow.kinds import DEFAULT, KINDS, called_model

    for parameter, tilde, terms in (text.partition("~") for text in formulas):
        if not tilde or not parameter.strip():
            raise ModelError("Write --formula with its parameter first, as in 'phi ~ period'.")
        options[parameter.strip()] = f"~{terms}"
    called = called_model(name)
    if called is None:
        kind = next((kind for kind in KINDS if kind.claims(name, data)), DEFAULT)
        make, first = kind.models[0], [name]
    elif not options:
        return called
    elif "(" in name:
        raise ModelError(f"Give {next(iter(options))} within the brackets of --model, or leave the brackets out.")
    else:
        make, first = type(called), []
    for option in options.keys() - inspect.signature(make).parameters.keys():
        raise ModelError(f"The model {name!r} takes no {option}. Leave that out.")
    return make(*first, **options)
