"""A model as plain data, in the layouts that `_common.stored` writes out."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from lattice_sampler._common.stored import LAYOUTS
from lattice_sampler._learning.models.components import Component
from lattice_sampler._learning.models.ensemble import Ensemble
from lattice_sampler._learning.models.fitting.all_responses import Observations
from lattice_sampler._learning.models.inputs import Inputs
from lattice_sampler._learning.models.model import Model
from lattice_sampler._learning.models.process import Process


def _dump(kind: str, value: Any, **replaced: Any) -> dict[str, Any]:
    value = replace(value, **replaced)
    return dict(zip(LAYOUTS[kind], (getattr(value, f.name) for f in fields(value)), strict=True))


def _values(kind: str, stored: dict[str, Any], **replaced: Any) -> list[Any]:
    return [(stored | replaced)[key] for key in LAYOUTS[kind]]


def dump_model(model: Model) -> dict[str, Any]:
    """Return a model as nested dicts and lists."""
    ensembles = [
        _dump("ensemble", part, members=[_dump("process", member) for member in part.members])
        for part in model.ensembles
    ]
    parts = [dict(zip(LAYOUTS["component"], part, strict=True)) for part in model.components]
    return _dump("model", model, components=parts, ensembles=ensembles)


def load_model(stored: dict[str, Any]) -> Model:
    """Undo `dump_model`."""
    ensembles = []
    for part in stored["ensembles"]:
        members = [{"hidden_share": 0.0} | member for member in part["members"]]  # From format 6.
        members = [Process(*_values("process", member)) for member in members]
        part = {"widens_far_away": False} | part  # Format 3 lacks it.
        ensembles.append(Ensemble(*_values("ensemble", part, members=members)))
    parts = [Component(*_values("component", part)) for part in stored["components"]]
    unlimited = np.full(len(stored["scales"]), np.inf)
    stored = {"floors": -unlimited, "ceilings": unlimited} | stored  # Formats 4 and 5 added these.
    return Model(*_values("model", stored, components=parts, ensembles=ensembles))


def dump_observations(data: Observations) -> dict[str, Any]:
    """Return the runs of a fit as a dict."""
    return dict(zip(LAYOUTS["observations"], (*data.inputs, *data[1:]), strict=True))


def load_observations(stored: dict[str, Any]) -> Observations:
    """Undo `dump_observations`."""
    values, owners, ordered, *rest = _values("observations", stored)
    return Observations(Inputs(values, owners, ordered), *rest)


def model_of_format_2(processes: list[dict[str, Any]]) -> Model:
    """Return the model that predicts as the standard GPs of stored format 2 did."""
    scales = np.array([p["deviation"] or 1.0 for p in processes])
    ensembles = []
    for stored, scale in zip(processes, scales, strict=True):
        n, columns = stored["features"].shape
        weights = stored["weights"][:, None] / scale
        parameters = {
            "log_lengths": np.log(stored["lengths"]),
            "log_nugget": np.log(stored["nugget"]),
        }
        process = Process(
            "matern",
            parameters,
            owners=np.arange(columns),
            points=stored["features"],
            noise=np.full(n, stored["nugget"]),
            weights=weights,
            # These weights do not sum to zero, and a variogram leaves their sum out.
            means=weights.sum(axis=0),
            deviations=np.array([stored["deviation"] / scale]),
            estimates_mean=False,
        )
        unscaled = np.zeros(columns), np.ones(columns), np.zeros(1), np.ones(1)
        ensembles.append(Ensemble(*unscaled, [process], np.ones(1), 0.0, parameters, False))
    parts = [Component(np.array([k]), np.ones((1, 1))) for k in range(len(processes))]
    offsets = np.array([p["mean"] for p in processes])
    unlimited = np.full(len(parts), np.inf)
    return Model(offsets, scales, parts, ensembles, -unlimited, unlimited)
