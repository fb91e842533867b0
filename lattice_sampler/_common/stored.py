"""The stored format: every key that a pickle holds, written out in one place.

A pickle names only public classes. The rest is dicts of built-in values and arrays. When a
key changes, raise `FORMAT_VERSION`, and migrate older states in `__setstate__`. When a public
class moves, add the module that it leaves to `FORMER_MODULES`.

Format 2 adds "gaps" and the surrogate to format 1. Format 3 changes only the surrogate, which
in format 2 had no `warp`, and had "processes" in place of "model" and "constants": for each
response, a dict of "features", "lengths", "nugget", "mean", "deviation" and "weights". Format 4
adds the keys from "widenings" on to a surrogate, "floors" to a model, "widens_far_away" to an
ensemble, and "goal" to a campaign. Format 5 adds "strength" and "hypercubes" to a sampler,
"ceilings" to a model, and an optional "y_copy" to a campaign's runs.
"""

import sys
from typing import Any

FORMAT_VERSION = 5

# Where released pickles look for public classes. Each name is an alias of the package itself.
FORMER_MODULES = ("_sampler", "_scalers", "_surrogate", "_categorical")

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
    "campaign": ("bounds", "constraint", "threshold", "goal", "entropy", "path", "runs"),
    # A scaler or a surrogate is scikit-learn's own state: its parameters and its public
    # fitted attributes. A fitted surrogate adds the key "fitted", with this layout.
    "surrogate": (
        *("bounds", "responses", "model", "accepts_unknown"),
        *("constants", "widenings", "width", "observations", "warp", "response_names"),
    ),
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
        *("weights", "means", "deviations", "estimates_mean"),
    ),
}


def alias_former_modules() -> None:
    """Let pickles find the public classes in the modules where those used to be."""
    for name in FORMER_MODULES:
        sys.modules[f"lattice_sampler.{name}"] = sys.modules["lattice_sampler"]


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
