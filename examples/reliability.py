"""From a simulator to a probability of failure: does a shock drive a mount past its stop?

The mount is a damped spring that stiffens, and each run solves its equation of motion.
"""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.stats import lognorm, norm

from lattice_sampler import Campaign

DISTRIBUTIONS = {
    "mass": norm(12, 0.6),  # kg
    "stiffness": lognorm(0.1, scale=40_000),  # N/m
    "damping ratio": lognorm(0.2, scale=0.08),
    "peak force": lognorm(0.15, scale=500),  # N
    "duration": lognorm(0.15, scale=0.03),  # s
}
CLEARANCE = 26  # mm
RUNS = 50


def simulate(run):
    """Return the largest travel under a half-sine shock, in mm."""
    mass, stiffness, ratio, force, duration = run.values()

    def rates(time, state):
        travel, speed = state
        shock = force * np.sin(np.pi * time / duration) * (time < duration)
        spring = stiffness * travel * (1 + (travel / 0.04) ** 2)
        return speed, (shock - spring - 2 * ratio * np.sqrt(stiffness * mass) * speed) / mass

    times = np.linspace(0, 0.12, 1200)
    return 1e3 * solve_ivp(rates, (0, 0.12), [0, 0], t_eval=times, rtol=1e-8, atol=1e-11).y[0].max()


def main():
    campaign = Campaign(DISTRIBUTIONS, threshold=CLEARANCE, rng=0).run(simulate, RUNS)
    result = campaign.model.propagate(threshold=CLEARANCE, rng=0)
    print(f"\nThe travel in mm, from {RUNS} runs:\n{result}")
    print(f"To see ten such failures, random runs would need about {10 / result.above:.0e}.")
    return result


if __name__ == "__main__":
    main()
