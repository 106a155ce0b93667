"""Camtrap DP, the standard for camera traps. Its deployments are the detectors, and its observations the captures."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from bayescap._arrays import Array
from bayescap._files import PathLike, expand_home
from bayescap.errors import DataError, counted, listing
from bayescap.reading import decoding
from bayescap.reading.names import key, word_set
from bayescap.reading.options import Options
from bayescap.reading.refusals import Unsettled
from bayescap.reading.table import Column, Table

_DESCRIPTOR = "datapackage.json"
_OF_DETECTORS = word_set("baituse featuretype habitat cameramodel cameraheight")  # these may affect detection
_OF_ANIMALS = word_set("sex lifestage")
_NOT_KNOWN = word_set("unknown undefined undetermined")


def package_files(path: PathLike) -> tuple[Path, Path] | None:
    """The observations and the deployments, if the path is a package's folder or its descriptor; or else None."""
    path = expand_home(path)
    if path.name != _DESCRIPTOR and not (path.is_dir() and (path / "deployments.csv").exists()):
        path = path / _DESCRIPTOR
        if not (path.parent.is_dir() and path.exists()):
            return None
    if path.is_dir():
        return path / "observations.csv", path / "deployments.csv"
    try:
        resources = json.loads(decoding.decode(decoding.read_bytes(path), None)[0])["resources"]
        files = {resource["name"]: resource.get("path") for resource in resources}
        return path.parent / files["observations"], path.parent / files["deployments"]
    except (ValueError, LookupError, TypeError, AttributeError):
        raise DataError(
            f"{path} does not name one file of observations and one of deployments, as a Camtrap DP does. Read the "
            "observations directly, and give the deployments as detectors=."
        ) from None
    except DataError as error:
        raise DataError(f"{path}: {error}") from None


def holds_deployments(table: Table) -> bool:
    return len(table.called({"deploymentid", "latitude", "longitude"})) == 3


def holds_observations(table: Table) -> bool:
    return len(table.called({"deploymentid", "individualid"})) == 2 and bool(table.called({"eventstart", "timestamp"}))


def locations_of(deployments: Table, deployment: Column) -> Array:
    """The name of each deployment's location, or its own if it has none. Deployments at a location are one detector."""
    names = deployment.cells
    for column in reversed(deployments.called({"locationid", "locationname"})):
        names = np.where(column.missing, names, column.cells)
    return names


def worth_keeping(spare: list[Column], options: Options) -> list[Column]:
    """The deployments' columns that may affect detection and that differ, and any by which the study is grouped."""
    grouping = set(map(key, options.group or ()))
    return [c for c in spare if c.key in grouping or (c.key in _OF_DETECTORS and len(c.texts) > 1)]


def as_captures(observations: Table, options: Options) -> Table:
    """The observations of animals that were identified, with only the columns that describe a capture."""
    individual, total = observations.column("individualID"), observations.rows
    is_kept = ~individual.missing
    for level in observations.called({"observationlevel"}):
        # An event and each of its pictures may both have a row, and would then count twice.
        if (is_kept & (level.cells == "event")).any():
            is_kept &= level.cells == "event"
    if not is_kept.any():
        raise DataError(
            "no observation has an individualID. Capture-recapture needs animals that were recognised one by one, and "
            "bayescap has no model for unmarked animals."
        )
    table = observations.take(np.flatnonzero(is_kept))
    grouping = set(map(key, options.group or ()))
    for species in table.called({"scientificname"}):
        if len(species.texts) > 1 and species.key not in grouping:
            raise Unsettled(
                f"the animals that were identified are of the species {listing(species.texts)}. Choose one with "
                "where=.",
                *({"where": {**(options.where or {}), species.name: text}} for text in species.texts),
            )
    time = (table.called({"eventstart"}) or table.called({"timestamp"}))[0]
    wanted = grouping | (_OF_ANIMALS if options.covariates is None else set(map(key, options.covariates)))
    traits = [
        column.with_texts(["" if text.lower() in _NOT_KNOWN else text for text in column.texts])
        for column in table.called(wanted)
    ]
    kept = [table.column("deploymentID"), table.column("individualID"), replace(time, meaning="timestamp"), *traits]
    note = (
        f"Camtrap DP, without {counted(total - table.rows, 'observation')} that name no individual or repeat an event"
    )
    return replace(table, columns=kept, notes=(*table.notes, note))
