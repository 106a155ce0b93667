"""build: the public model factory."""

from collections.abc import Mapping
from typing import Any

from bayescap.data.capture import CaptureData
from bayescap.errors import emit
from bayescap.models.plan import make_plan
from bayescap.results.cautions import cautions
from bayescap.spec.model import Model
from bayescap.spec.priors import Priors


def build(
    data: CaptureData,
    model: Model | str = "M0",
    *,
    priors: Priors | None = None,
    method: str = "conditional",
    augment: int | Mapping[str, int] | None = None,
    nodes: int | None = None,
) -> Any:
    """The `pymc.Model` that `fit` samples, to inspect, extend or give to `pymc.sample`.

    The arguments are `fit`'s. N is summed out of the model; `from_trace` draws it from your own trace.

    Examples
    --------
    >>> import bayescap as bc
    >>> [variable.name for variable in bc.build(bc.datasets.load("hares"), "Mh").free_RVs]
    ['intercept', 'sigma']
    """
    plan = make_plan(data, model, priors, method, augment, nodes)
    emit(cautions(plan.design))
    from bayescap.models.factory import assemble

    built = assemble(plan.structure, plan.inputs(), plan.coords)
    built._bayescap_plan = plan
    built._bayescap_variables = [variable.name for variable in (*built.free_RVs, *built.deterministics)]
    return built
