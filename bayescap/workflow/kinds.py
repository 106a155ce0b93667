"""The kinds of model. A new one is a folder, and an entry here."""

from typing import Any

from bayescap.closed.kind import Closed
from bayescap.closed.model import Model
from bayescap.lists.kind import Lists
from bayescap.open.kind import Open
from bayescap.protocol import Kind
from bayescap.records.captures import Captures

DEFAULT: Kind = Closed()  # what a bare name or formula means
KINDS: dict[str, Kind] = {kind.name: kind for kind in (Open(), Lists(), DEFAULT)}


def kind_of(model: object) -> Kind:
    return next((kind for kind in KINDS.values() if kind.model_from(model) is not None), DEFAULT)


def kind_for(data: Captures) -> Kind:
    """The one to use when no model is named."""
    return next(kind for kind in KINDS.values() if kind.suits(data))


def as_model(model: Any) -> Any:
    return kind_of(model).model_from(model) or Model(model)
