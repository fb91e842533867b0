"""What the pictures share: the import of matplotlib, which is optional, and their legends."""

from collections.abc import Iterable, Sequence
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


def add_legend(owner: Any, handles: Sequence[Any], labels: Iterable[str], **options: Any) -> None:
    """Give axes or a figure a legend that shows each label as it is written.

    matplotlib would read "$5_$10" as mathematics, and leave "_spare" out. For the same reason,
    any other text from a user is drawn with ``parse_math=False``.
    """
    legend = owner.legend(handles, [" "] * len(handles), **options)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)
