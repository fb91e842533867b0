"""All the factors of a study."""

from dataclasses import dataclass

from lattice_sampler._space.factors.continuous import Factor


@dataclass(frozen=True)
class Space:
    """A list of factors, with their names if they have any."""

    factors: list[Factor]
    names: list[str] | None

    @property
    def numeric(self) -> bool:
        """Whether an array of floats can hold every factor."""
        return all(factor.numeric for factor in self.factors)

    @property
    def expected_columns(self) -> list[str] | int:
        """The names of the factors, or else their number."""
        return self.names or len(self.factors)

    def name(self, k: int) -> str:
        """Return the name of factor k, for messages."""
        return repr(self.names[k] if self.names else k)
