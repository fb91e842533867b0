"""Lattices from totally real number fields, which keep every projection apart.

An entry is an integer `operator` whose characteristic polynomial is irreducible
with real roots. Its eigenvectors, as columns, are a basis in which no nonzero
lattice vector has a small product of coordinates (see docs/method.md). Scaling
the columns and taking a sublattice both keep that, and are chosen to pack well.
``python -m lattice_sampler.lattices._search`` derives the entries.
"""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler.lattices._reduction import reduce_basis, unit_volume

CATALOGUE_FILE = Path(__file__).with_name("catalogue.json")


@dataclass(frozen=True)
class Entry:
    """One rotated lattice.

    Attributes
    ----------
    source : str
        Where the number field came from.
    operator : ndarray of shape (d, d)
        Integers: multiplication by a generator of the field.
    stretches : ndarray of shape (d,)
        First entry of each eigenvector, by ascending eigenvalue.
    parity : ndarray of shape (d,)
        Zeros and ones. Only coefficient vectors whose dot product with it is even
        belong to the lattice, so all zeros keep everything.
    """

    source: str
    operator: Array
    stretches: Array
    parity: Array

    def embedding(self) -> Array:
        """Return the basis of the whole lattice, before the parity check."""
        roots, vectors = np.linalg.eig(self.operator)
        vectors = vectors.real[:, np.argsort(roots.real)]
        return vectors * (self.stretches / vectors[0])

    def basis(self) -> Array:
        """Return a reduced basis with determinant ±1."""
        return unit_volume(reduce_basis(even_sublattice(self.parity) @ self.embedding()))

    def to_json(self) -> dict[str, Any]:
        """Return the entry as plain data."""
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}


def even_sublattice(parity: Array) -> Array:
    """Return a basis of the integer vectors with an even dot product with `parity`."""
    basis = np.eye(len(parity), dtype=np.int64)
    basis[:, np.argmax(parity)] += parity
    return basis


@cache
def _stored() -> list[dict[str, Any]]:
    return json.loads(CATALOGUE_FILE.read_text(encoding="utf-8"))


def entries(lattice: str, d: int) -> list[Entry]:
    """Return the entries for a named lattice, lowest ψ first; there may be none."""
    return [
        Entry(item["source"], *(np.array(item[key]) for key in ("operator", "stretches", "parity")))
        for item in _stored()
        if item["lattice"] == lattice and len(item["parity"]) == d
    ]


@cache
def catalogue_bases(lattice: str, d: int) -> tuple[Array, ...]:
    """Return the entries' bases, which are cached, so must not be modified."""
    return tuple(entry.basis() for entry in entries(lattice, d))
