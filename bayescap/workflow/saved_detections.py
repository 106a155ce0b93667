"""The detections of spatial data in a saved file: their numbers as arrays, and their labels as JSON."""

from typing import Any

from bayescap._arrays import Array
from bayescap.records.coordinates import Coordinates
from bayescap.records.detectors import Detections, Detectors
from bayescap.records.values import covariate_table

_OF_CAPTURES, _OF_DETECTORS = ("animal", "occasion", "detector", "count"), ("xy", "effort")


def pack_detections(detections: Detections | None) -> tuple[dict[str, Any], dict[str, Array]]:
    """The JSON and the arrays that go with the rest of the data. Data with no detections add nothing."""
    if detections is None:
        return {}, {}
    detectors = detections.detectors
    about = {
        **{name: getattr(detectors, name) for name in ("kind", "names", "sources")},
        **vars(detectors.coordinates),
        "covariates": {str(name): column.tolist() for name, column in detectors.covariates.items()},
    }
    arrays = {f"capture_{name}": getattr(detections, name) for name in _OF_CAPTURES}
    return {"detectors": about}, arrays | {f"detector_{name}": getattr(detectors, name) for name in _OF_DETECTORS}


def restore_detections(arrays: dict[str, Array], facts: dict[str, Any]) -> Detections | None:
    """The reverse. It takes its own entries out of `arrays`."""
    if (about := facts.get("detectors")) is None:
        return None
    xy, effort = (arrays.pop(f"detector_{name}") for name in _OF_DETECTORS)
    covariates = covariate_table(about["covariates"], len(xy), "detector covariate")
    coordinates = Coordinates(about["units"], tuple(about["centre"]))
    names, sources = tuple(about["names"]), tuple(about["sources"])
    detectors = Detectors(about["kind"], names, xy, effort, covariates, coordinates, sources)
    return Detections(detectors, *(arrays.pop(f"capture_{name}") for name in _OF_CAPTURES))
