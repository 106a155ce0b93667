"""Results go to stdout, as text or JSON. Warnings go to stderr."""

import json
import math
import re
import sys
import textwrap
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from bayescap.errors import BayescapWarning

_FLAGS = "group_names|group|covariates|history|frequency|id|occasions|occasion|sheet|layout|dayfirst|encoding|augment"


def as_flags(message: str) -> str:
    """Messages name Python's arguments; here the same options are flags."""
    message = message.replace("dayfirst=True or dayfirst=False", "--dayfirst or --monthfirst")
    message = re.sub(r"\b(id|covariates)=\[([^]]*)\]", lambda m: f"{m[1]}=" + m[2].replace("', '", ","), message)
    message = re.sub(r"\b(method|likelihood|pooling|interval|heterogeneity)='([\w-]+)'", r"--\1 \2", message)
    return re.sub(
        rf"\b({_FLAGS})=(?=([\w']?))",
        lambda match: f"--{match[1].replace('_', '-')}{' ' * bool(match[2])}",
        message,
    )


def warn(found: Iterable[BayescapWarning]) -> None:
    for warning in found:
        text = "".join(c if c.isprintable() else " " for c in as_flags(f"Warning {warning}"))
        print(textwrap.fill(text, 100, subsequent_indent="  ", break_on_hyphens=False), file=sys.stderr)


def _plain(value: Any) -> Any:
    if hasattr(value, "reset_index"):
        return _plain(value.reset_index(drop=value.index.names == [None]).to_dict("records"))
    if isinstance(value, dict):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def show(summary: Any, fields: dict[str, Any] | None) -> None:
    """Print a Summary or, if `fields` are given, one JSON object."""
    if fields is None:
        print(replace(summary, warnings=()))
    else:
        found = [{"code": warning.code, "message": warning.message} for warning in summary.warnings]
        print(json.dumps(_plain({**fields, "warnings": found}), indent=2, allow_nan=False))
    sys.stdout.flush()
    warn(summary.warnings)
