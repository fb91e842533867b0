"""The settings that determine a design, checked once."""

from dataclasses import dataclass
from typing import Any

from lattice_sampler._common.typing import Array, Criterion
from lattice_sampler._common.validation import (
    MAX_LATTICE_DIMENSION,
    check_count,
    check_dimension,
    check_option,
)
from lattice_sampler.lattices._generators import named_lattice
from lattice_sampler.lattices._magic import next_power_of_two, rotatable_generator
from lattice_sampler.lattices._points import check_generator

MAX_TRIALS = 100_000


@dataclass(frozen=True, eq=False)
class Recipe:
    """The arguments of `DensestPackingSampler` that determine its lattice design."""

    d: int
    lattice: str | Array = "densest"
    rotation: str = "auto"
    criterion: str | Criterion = "maxpro"
    n_trials: int | None = None

    @property
    def has_default_lattice(self) -> bool:
        """Whether `lattice` and `rotation` both have their default values."""
        is_densest = isinstance(self.lattice, str) and self.lattice == "densest"
        return is_densest and self.rotation == "auto"

    def generator(self) -> Array:
        """Return the lattice's generator matrix."""
        if isinstance(self.lattice, str):
            return named_lattice(self.lattice, self.d)
        return self.lattice

    def magic_generator(self) -> Array | None:
        """Return the generator that the paper rotates, which may have more axes."""
        if not isinstance(self.lattice, str):
            return rotatable_generator(self.lattice)
        d = next_power_of_two(self.d)
        if d == 2 and self.lattice != "integer":
            d = 4  # The hexagonal lattice has no tensor rotation.
        return rotatable_generator(named_lattice(self.lattice, d))


def check_recipe(
    d: Any,
    lattice: Any = "densest",
    rotation: Any = "auto",
    criterion: Any = "maxpro",
    n_trials: Any = None,
) -> Recipe:
    """Return the recipe, or raise an error that names the argument at fault."""
    d = check_dimension(d)
    check_option(rotation, "rotation", ("auto", "magic", "random"))
    if not callable(criterion):
        check_option(criterion, "criterion", ("maxpro", "separation"), "a callable")
    if n_trials is not None and (n_trials := check_count(n_trials, "n_trials", 1)) > MAX_TRIALS:
        raise ValueError(f"n_trials must be at most {MAX_TRIALS:,}, got {n_trials:,}.")
    named = isinstance(lattice, str) or lattice is None
    if named:
        check_option(lattice, "lattice", ("densest", "covering", "integer"), "a d by d matrix")
    if d > MAX_LATTICE_DIMENSION and not (named and (lattice, rotation) == ("densest", "auto")):
        raise ValueError(
            f"lattice and rotation can be chosen only up to d={MAX_LATTICE_DIMENSION}, "
            f"got d={d}. Leave both at their defaults for a refined Latin hypercube."
        )
    if not named:
        lattice = check_generator(lattice, "lattice")
        if len(lattice) != d:
            raise ValueError(f"lattice must have shape {(d, d)}, got {lattice.shape}.")
    recipe = Recipe(d, lattice, rotation, criterion, n_trials)
    if rotation == "magic" and d > 1 and recipe.magic_generator() is None:
        subject = (
            "lattice='covering' only up to d=8"
            if named
            else "a lattice only if its generator is a multiple of an integer matrix"
        )
        raise ValueError(f"rotation='magic' applies to {subject}. Use 'auto' or 'random'.")
    return recipe
