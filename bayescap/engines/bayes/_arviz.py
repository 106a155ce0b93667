"""Everything that is asked of ArviZ, and its differences between versions."""

from typing import Any

from bayescap._imports import import_arviz


def group_of(trace: Any, name: str) -> Any:
    """A Dataset from PyMC 6's DataTree, or from PyMC 5's InferenceData."""
    group = trace[name]
    return group.to_dataset() if hasattr(group, "children") else group


def as_installed(tree: Any) -> Any:
    """A DataTree as the installed ArviZ takes it: itself, or before version 1 an InferenceData."""
    arviz = import_arviz()
    if not arviz.__version__.startswith("0."):
        return tree
    return arviz.InferenceData(**{name: node.to_dataset() for name, node in tree.children.items()})
