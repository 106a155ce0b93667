"""load."""

import json
from typing import Any

from bayescap._files import PathLike
from bayescap.data.capture_data import CaptureData
from bayescap.errors import BayescapError
from bayescap.records.captures import Records
from bayescap.results.container import damaged, read_tree
from bayescap.workflow.analysis import Analysis
from bayescap.workflow.comparison.comparison import as_result
from bayescap.workflow.conclusion import restore_conclusion
from bayescap.workflow.saving import restore_data, restore_fit


def load(path: PathLike) -> Any:
    """Open a fit or an analysis that was written by its `save` method. No code in the file is ever run.

    Examples
    --------
    >>> import bayescap as bc
    >>> bc.fit_ml(bc.datasets.load("hares"), "Mh").save("hares.nc")
    >>> bc.load("hares.nc").model
    Model('Mh')
    """
    tree = read_tree(path)
    try:
        stored = {name: value.to_numpy() for name, value in tree["constant_data"].data_vars.items()}
        about = json.loads(stored.pop("about").tobytes())
        data = restore_data(Records(**stored), about["data"])
        if about["kind"] == "analysis":
            return Analysis(restore_conclusion(tree, about, data), CaptureData(data))
        return as_result(restore_fit(tree, about, data), CaptureData(data))
    except BayescapError as error:
        raise damaged(path, f"its contents do not fit together: {error}") from None
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, AssertionError):
        raise damaged(path, "a part of it is missing, or does not fit the rest") from None
