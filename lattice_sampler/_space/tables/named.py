"""The table that a user's function gets: an array whose columns can also be had by name."""

from typing import Any

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._space.factors.spelling import find_names


class _NamedArray(np.ndarray):
    """An array that also gives a column, in its own dtype, by name."""

    named: dict[str, Array]
    asker: str
    kind: str

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str) or not hasattr(self, "named"):
            return np.asarray(self)[key]
        names = list(self.named)
        if (found := find_names([key], names)[0]) is None:
            known = f"The names are {names}." if names else "There are no names: use Y[:, k]."
            raise KeyError(f"{self.asker} asked for {key!r}, which is not {self.kind}. {known}")
        return self.named[names[found]]


def named_array(table: Array, columns: dict[str, Array], asker: str, kind: str) -> Array:
    """Return a view of the table. An error says who asked for a name, and what it is not."""
    view = table.view(_NamedArray)
    view.named, view.asker, view.kind = columns, asker, kind
    return view
