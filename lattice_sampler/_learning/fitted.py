"""What a `Surrogate` has learnt, as the rest of the package reads it, and as a pickle holds it."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from lattice_sampler._common.stored import LAYOUTS
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.fitting.all_responses import Observations
from lattice_sampler._learning.models.inputs import Encoder
from lattice_sampler._learning.models.model import Model
from lattice_sampler._learning.models.stored import (
    dump_model,
    dump_observations,
    load_model,
    load_observations,
    model_of_format_2,
)
from lattice_sampler._space.categorical import plain
from lattice_sampler._space.factors.bounds import parse_bounds
from lattice_sampler._space.factors.space import Space
from lattice_sampler._space.tables.read import Cells
from lattice_sampler._space.tables.widened import Widenings, differs

# Where a factor leaves its only value, the response is uncertain by this share of its range.
DEPARTURE_SHARE = 0.3


def seen_constants(space: Space, cells: list[Cells]) -> dict[int, Any]:
    """Return the value of each fixed factor, by position, unless the runs gave it several."""
    firsts = {k: plain(cells[k].array[0]) for k, f in enumerate(space.factors) if f.fixed}
    return {k: value for k, value in firsts.items() if not differs(cells[k].array, value).any()}


@dataclass(frozen=True, eq=False)
class Fitted:
    """All that `fit` learns beside the public attributes. `Surrogate._learnt` returns it.

    Attributes
    ----------
    bounds
        As they were in `fit`, or as the training data gave them.
    responses : ndarray
        In the shape of y.
    model : Model
    accepts_unknown : bool
        Whether a category outside the bounds can be predicted for.
    constants : dict
        The one value that each fixed factor had in the runs, by the factor's position. Such a
        factor is no input of the model, and nothing is known of its effect.
    widenings : dict
        What the runs varied beyond the bounds.
    width : int
        The number of factors, which bounds of one factor for all columns do not show.
    observations : Observations or None
        What the model was fitted to. Formats before 4 did not store it.
    warp : bool
    response_names : list of str or None
        They only label tables and pictures.
    """

    bounds: Any
    responses: Array
    model: Model
    accepts_unknown: bool
    constants: dict[int, Any]
    widenings: Widenings
    width: int
    observations: Observations | None
    warp: bool
    response_names: list[str] | None

    @cached_property
    def encoder(self) -> Encoder:
        """What turns runs into the model's inputs."""
        return Encoder(parse_bounds(self.bounds, self.width), self.widenings)

    @property
    def is_vector(self) -> bool:
        """Whether y had no axis of responses."""
        return self.responses.ndim == 1

    @property
    def count(self) -> int:
        """The number of responses."""
        return len(self.model.scales)

    def departure_stds(self, cells: list[Cells]) -> Array:
        """Return the standard deviation that a prediction gains where a fixed factor has moved."""
        departed = np.zeros(len(cells[0].rows), dtype=bool)
        for k, value in self.constants.items():
            departed |= differs(cells[k].array, value)
        return np.outer(departed, DEPARTURE_SHARE * self.model.scales)

    def dump(self) -> dict[str, Any]:
        """Return it as plain data."""
        values = (getattr(self, field.name) for field in fields(self))
        stored = dict(zip(LAYOUTS["surrogate"], values, strict=True))
        stored["model"] = dump_model(self.model)
        stored["observations"] = self.observations and dump_observations(self.observations)
        return stored

    @classmethod
    def load(cls, stored: dict[str, Any], width: int) -> "Fitted":
        """Undo `dump`, for any stored format."""
        if "processes" in stored:
            model = model_of_format_2(stored["processes"])
        else:
            model = load_model(stored["model"])
        observations = stored.get("observations") and load_observations(stored["observations"])
        defaults: dict[str, Any] = {
            "constants": {},
            "widenings": {},
            "width": width,
            "warp": False,
            "response_names": None,
        }
        values: dict[str, Any] = {
            **defaults,
            **stored,
            "model": model,
            "observations": observations,
        }
        return cls(*(values[key] for key in LAYOUTS["surrogate"]))
