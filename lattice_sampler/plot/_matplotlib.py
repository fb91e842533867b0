"""Import matplotlib, which is optional, only when a picture is drawn."""

from typing import Any


def import_pyplot() -> Any:
    """Return `matplotlib.pyplot`, or say how to install it."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "lattice_sampler.plot needs matplotlib: run `pip install matplotlib`, "
            "or install lattice_sampler with its plot extra."
        ) from error
    return pyplot
