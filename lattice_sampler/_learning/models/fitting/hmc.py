"""Draw a process's parameters from their posterior, by Hamiltonian Monte Carlo from a mode.

Chains come in antithetic pairs: one gets the opposite of each momentum of the other. The errors
that a pair adds to a prediction then largely cancel, so a few draws do the work of many.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.fitting.hyperparameters import Posterior
from lattice_sampler._learning.models.kernels import Parameters

# Widths are measured along so many random directions, and then again in units of the first result.
PROBES = 5
PROBING_ROUNDS = 2
PROBE_STEP = 1e-3
# No parameter is taken to be wider than this, even where the posterior is flat.
LARGEST_WIDTH = 1.4
# Longer chains were no better on test problems, since these start at the mode.
TRAJECTORIES = 6
LEAPFROG_STEPS = 5
# In widths. Each trajectory's outcome moves the step toward this rate of acceptance.
FIRST_STEP = 0.45
ACCEPTANCE = 0.7
# A trajectory whose energy has risen by this much will be rejected, so it stops.
DIVERGENCE = 30.0
# Past a limit the density falls as a normal distribution of this spread, and a draw is moved back.
OVERSHOOT = 0.5


class _State(NamedTuple):
    position: Array
    potential: float
    gradient: Array


def widths(posterior: Posterior, parameters: Parameters, rng: np.random.Generator) -> Array:
    """Return units for the parameters, in which each row of the Hessian has a norm of about 1.

    This is equilibration. It takes a few gradients however many parameters there are, and as
    a mass matrix it served as well as the whole Hessian.
    """
    centre = posterior.packed(parameters)
    gradient = posterior(centre)[1]
    units = np.minimum(posterior.spreads, 1)
    for _ in range(PROBING_ROUNDS):
        step = PROBE_STEP / units.max()
        probes = units * rng.choice([-step, step], (PROBES, len(units)))
        changes = np.array([posterior(centre + probe)[1] - gradient for probe in probes])
        norms = np.sqrt(np.mean(changes**2, axis=0)) * units / step
        units = np.minimum(units / np.sqrt(norms + 1e-12), LARGEST_WIDTH)
    return units


def _state(posterior: Posterior, position: Array) -> _State:
    inside = position.clip(posterior.lows, posterior.highs)
    potential, gradient = posterior(inside)
    excess = (position - inside) / OVERSHOOT
    gradient = np.where(excess == 0, gradient, excess / OVERSHOOT)
    return _State(position, potential + excess @ excess / 2, gradient)


def _trajectory(
    posterior: Posterior, start: _State, momentum: Array, steps: Array
) -> tuple[_State, float]:
    """Return where leapfrog steps of the given size in each entry end, and its chance to stand."""
    state = start
    energy = start.potential + momentum @ momentum / 2
    for _ in range(LEAPFROG_STEPS):
        momentum = momentum - steps * state.gradient / 2
        state = _state(posterior, state.position + steps * momentum)
        momentum = momentum - steps * state.gradient / 2
        rise = state.potential + momentum @ momentum / 2 - energy
        if not rise < DIVERGENCE:
            return start, 0.0
    return state, math.exp(-max(rise, 0))


def _chain(
    posterior: Posterior, state: _State, units: Array, momenta: Array, lots: Array
) -> Iterator[Array]:
    """Yield the position after each trajectory. One stands if its chance beats its lot."""
    step = FIRST_STEP
    for momentum, lot in zip(momenta, lots, strict=True):
        proposal, chance = _trajectory(posterior, state, momentum, step * units)
        if lot < chance:
            state = proposal
        step *= math.exp(chance - ACCEPTANCE)
        yield state.position.clip(posterior.lows, posterior.highs)


def draw_parameters(
    posterior: Posterior, mode: Parameters, pairs: int, rng: np.random.Generator
) -> list[Parameters]:
    """Return twice `pairs` draws."""
    start = _state(posterior, posterior.packed(mode))
    units = widths(posterior, mode, rng)
    # An entry that is pressed against a limit stays there. Its wall would reject most steps.
    is_pressed_down = (start.position <= posterior.lows + PROBE_STEP) & (start.gradient > 1)
    is_pressed_up = (start.position >= posterior.highs - PROBE_STEP) & (start.gradient < -1)
    units[is_pressed_down | is_pressed_up] = 0
    momenta = rng.normal(size=(pairs * TRAJECTORIES, len(units)))
    lots = rng.random(len(momenta))
    draws: list[Parameters] = []
    for sign in (1, -1):
        positions = list(_chain(posterior, start, units, sign * momenta, lots))
        draws += map(posterior.unpacked, positions[TRAJECTORIES - 1 :: TRAJECTORIES])
    return draws
