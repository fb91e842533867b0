"""Extend earlier runs of a cantilever beam, with mixed factors and a constraint.

Needs pandas.
"""

import numpy as np
import pandas as pd
from scipy.stats import loguniform, randint

from lattice_sampler import Surrogate, make_design

MODULUS = {"steel": 200e9, "titanium": 115e9, "aluminium": 70e9}
BOUNDS = {
    "width": (0.02, 0.1),
    "height": (0.02, 0.1),
    "load": loguniform(100, 5000),
    "beams": randint(1, 5),
    "material": list(MODULUS),
}


def light_enough(runs):
    return runs["width"] * runs["height"] * runs["beams"] <= 0.01


def simulate(runs):
    """Return the log of the tip's deflection, for beams a metre long."""
    stiffness = runs["material"].map(MODULUS).astype(float) * runs["width"] * runs["height"] ** 3
    return np.log(4 * runs["load"] / (stiffness * runs["beams"]))


def random_runs(n, rng):
    return pd.DataFrame(
        {
            "material": rng.choice(list(MODULUS), n),
            "load": BOUNDS["load"].rvs(n, random_state=rng),
            "beams": rng.integers(1, 5, n),
            "width": rng.uniform(0.02, 0.1, n),
            "height": rng.uniform(0.02, 0.1, n),
        }
    )


def main():
    rng = np.random.default_rng(0)
    earlier, test = random_runs(15, rng), random_runs(3000, rng).loc[light_enough]
    new = make_design(45, BOUNDS, existing=earlier, constraint=light_enough, as_frame=True, rng=0)
    print(new.head(), new["material"].value_counts(), sep="\n")

    model = Surrogate(BOUNDS)
    errors = []
    for runs in (earlier, pd.concat([earlier, new], ignore_index=True)):
        prediction = model.fit(runs, simulate(runs)).predict(test)
        errors.append(np.sqrt(np.mean((prediction - simulate(test)) ** 2)))
        print(f"{len(runs)} runs: test RMSE {errors[-1]:.3f}")
    return new, errors


if __name__ == "__main__":
    main()
