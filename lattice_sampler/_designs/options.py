"""The sampler options given to `make_design`, and warnings about those that cannot apply."""

import difflib
from collections.abc import Iterable
from typing import Any

import numpy as np

from lattice_sampler._common.progress import warn
from lattice_sampler._common.typing import Seed
from lattice_sampler._common.validation import draw_entropy
from lattice_sampler._points.sampler import DensestPackingSampler

DEFAULTS = DensestPackingSampler.__init__.__kwdefaults__ or {}
# The other keywords of `make_design`, to suggest for a misspelt one.
OWN_KEYWORDS = ("existing", "constraint", "edge_weight", "as_frame", "d")
LATTICE_OPTIONS = ("lattice", "rotation")
# With a constraint or existing runs, each trial is a whole design, so there are few of them.
DEFAULT_TRIALS = 8
MAX_TRIALS = 32


class Options:
    """The validated sampler options.

    Attributes
    ----------
    sampler : DensestPackingSampler
        Built with all the options. It makes the design if there is no constraint or existing run.
    rng : Generator
        The source of randomness for every other step.
    """

    def __init__(self, d: int, rng: Seed, given: dict[str, Any]) -> None:
        for name in given.keys() - DEFAULTS.keys():
            close = difflib.get_close_matches(name, [*OWN_KEYWORDS, *DEFAULTS], n=1)
            raise TypeError(
                f"make_design() got an unexpected keyword argument {name!r}."
                + "".join(f" Did you mean {other!r}?" for other in close)
            )
        self.sampler = DensestPackingSampler(d, rng=rng, **given)
        self.rng = np.random.default_rng(
            draw_entropy(self.sampler.rng) if self.sampler.scramble else 0
        )
        self.optimization = self.sampler.optimization
        self.strength = given.get("strength")
        self.criterion = given.get("criterion", DEFAULTS["criterion"])
        self._given = {
            name: value
            for name, value in given.items()
            if not (value is None or (isinstance(value, str) and value == DEFAULTS[name]))
        }

    @property
    def lattice(self) -> dict[str, Any]:
        """The options that choose a lattice, where they differ from the defaults."""
        return {name: self._given[name] for name in LATTICE_OPTIONS if name in self._given}

    @property
    def is_latin(self) -> bool:
        """Whether the continuous factors must form a Latin hypercube."""
        return self.optimization == "latin" or self.strength is not None

    def trials(self) -> int:
        """Return how many whole designs to compare."""
        trials = self._given.get("n_trials", DEFAULT_TRIALS if "criterion" in self._given else 1)
        if trials > MAX_TRIALS:
            warn(
                f"n_trials={trials} is cut to {MAX_TRIALS}: with existing runs or a "
                "constraint, each trial is a whole design."
            )
        return min(trials, MAX_TRIALS)

    def ignore(self, names: Iterable[str], reason: str) -> None:
        """Warn that these options have no effect, once for each that the user gave."""
        for name in names:
            if (value := self._given.pop(name, None)) is not None:
                shown = f"{name}={value!r}" if np.isscalar(value) else name
                warn(f"{shown} has no effect here: {reason}.")
