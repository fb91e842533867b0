"""The stored format: every key that a pickle holds, written out in one place.

A pickle names only public paths, such as `lattice_sampler.Surrogate`, so files can move freely.
The rest is dicts of built-in values and arrays. When a key changes, raise `FORMAT_VERSION`, and
migrate older states in `__setstate__`.

Format 2 adds "gaps" and the surrogate to format 1. Format 3 changes only the surrogate, which
in format 2 had no `warp`, and had "processes" in place of "model" and "constants": for each
response, a dict of "features", "lengths", "nugget", "mean", "deviation" and "weights". Format 4
adds the keys from "widenings" on to a surrogate, "floors" to a model, "widens_far_away" to an
ensemble, and "goal" to a campaign. Format 5 adds "strength" and "hypercubes" to a sampler,
"ceilings" to a model, and an optional "y_copy" to a campaign's runs. Format 6 adds the rule
sampler and the results, "hidden_share" to a process, "unwritten" and "responses" to a campaign, and
an optional "x_asked" to its runs.
"""

import inspect
import sys
from collections.abc import Iterable
from dataclasses import fields
from typing import Any, ClassVar

FORMAT_VERSION = 6

# The modules that pickles up to format 5 name, and that no longer exist, with where their contents
# are now. The fixtures in tests/stored fail if another one goes and is not added here.
FORMER_MODULES = {
    "lattice_sampler": (
        *("_sampler", "_surrogate", "_categorical", "_select"),
        *("_study.make", "_runs.make", "_runs.batch"),
        *("_learning.batches.batch", "_learning.effects.sensitivity"),
    ),
    "lattice_sampler._designs.scalers": ("_scalers",),
}

LAYOUTS: dict[str, tuple[str, ...]] = {
    # Beside "format_version". "attributes" holds whatever the user has set on the sampler.
    "sampler": (
        *("recipe", "given_size", "scramble", "optimization", "entropy"),
        *("design_size", "num_generated", "cursor", "attributes", "strength"),
    ),
    "rule sampler": ("d", "scramble", "optimization", "entropy", "num_generated", "attributes"),
    "recipe": ("d", "lattice", "rotation", "criterion", "n_trials"),
    # A cursor and its sources also have the key "kind", which names their layout.
    "cursor": ("pending", "source"),
    "cosets": ("basis", "is_chained", "origin", "earlier", "part"),
    "tiles": ("inner", "axes", "flipped", "seed"),
    "tripling": ("inner", "earlier", "seed"),
    "gaps": ("optimization", "size", "earlier", "inner", "seed"),
    "hypercubes": ("recipe", "strength", "size", "earlier", "seed"),
    # Each of "runs" has the keys of a line of the campaign's file.
    "campaign": (
        *("bounds", "constraint", "threshold", "goal", "entropy", "path", "runs"),
        *("unwritten", "responses"),
    ),
    # A scaler or a surrogate is scikit-learn's own state: its parameters and its public
    # fitted attributes. A fitted surrogate adds the key "fitted", with this layout.
    "surrogate": (
        *("bounds", "responses", "model", "accepts_unknown"),
        *("constants", "widenings", "width", "observations", "warp", "response_names"),
    ),
    # The results of a surrogate's methods.
    "sensitivity": (
        *("names", "first_order", "total_order", "first_order_interval", "total_order_interval"),
        *("cross_validated_r2", "_response_names", "_poor_responses"),
    ),
    "propagation": (
        *("mean", "mean_interval", "std", "std_interval", "quantiles", "quantiles_interval"),
        *("above", "above_interval", "below", "below_interval"),
        *("levels", "thresholds", "response_names", "drawn_levels", "drawn_quantiles"),
    ),
    "posterior": ("names", "samples", "median", "interval", "prior"),
    "observations": ("inputs", "owners", "ordered", "y", "known_std", "estimates_noise"),
    "model": ("offsets", "scales", "components", "ensembles", "floors", "ceilings"),
    "component": ("columns", "loadings"),
    "ensemble": (
        *("origin", "widths", "offsets", "scales"),
        *("members", "weights", "least_deviation", "guide", "widens_far_away"),
    ),
    # "kernel" is a key of `kernels.KERNELS`, and `likelihood` lists the keys of "parameters".
    "process": (
        *("kernel", "parameters", "owners", "points", "noise"),
        *("weights", "means", "deviations", "estimates_mean", "hidden_share"),
    ),
}


def publish(module: str, names: Iterable[str]) -> None:
    """Make a public module the home of its functions, classes and methods, as pickles see them."""
    for name in names:
        public = getattr(sys.modules[module], name)
        if inspect.ismodule(public):
            continue
        public.__module__ = module
        for key, method in inspect.getmembers(public, inspect.isfunction):
            if method.__module__.startswith("lattice_sampler._") and not key.startswith("_"):
                method.__module__, method.__qualname__ = module, f"{name}.{key}"


def alias_former_modules() -> None:
    """Let pickles find the public classes in the modules where those used to be."""
    for current, names in FORMER_MODULES.items():
        for name in names:
            sys.modules[f"lattice_sampler.{name}"] = sys.modules[current]


class StoredResult:
    """A frozen dataclass whose fields are stored in order, under the keys of its layout."""

    _LAYOUT: ClassVar[str]
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __getstate__(self) -> dict[str, Any]:
        values = (getattr(self, field.name) for field in fields(self))
        state = dict(zip(LAYOUTS[self._LAYOUT], values, strict=True))
        return state | {"format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = check_version(state, "result")
        for field, key in zip(fields(self), LAYOUTS[self._LAYOUT], strict=True):
            object.__setattr__(self, field.name, state[key])


def check_version(state: dict[str, Any], kind: str) -> dict[str, Any]:
    """Return a stored state without its version number, if this release can read it."""
    state = dict(state)
    version = state.pop("format_version", None)
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"This {kind} was stored in format {version}, and this release of "
            f"lattice_sampler reads formats up to {FORMAT_VERSION}. Upgrade it."
        )
    return state
