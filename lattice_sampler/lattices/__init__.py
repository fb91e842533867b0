"""Generator matrices, the paper's rotations, and lattice points in the cube."""

from lattice_sampler._common import stored as _stored
from lattice_sampler.lattices._generators import densest_packing, interleaved, thinnest_covering
from lattice_sampler.lattices._magic import magic_rotation
from lattice_sampler.lattices._points import lattice_points

__all__ = [
    "densest_packing",
    "interleaved",
    "lattice_points",
    "magic_rotation",
    "thinnest_covering",
]

_stored.publish(__name__, __all__)
