"""Write the fixture of a new stored format. A released one is never written again."""

import pickle
from pathlib import Path

import numpy as np

from lattice_sampler import (
    Campaign,
    Categorical,
    DensestPackingSampler,
    DesignScaler,
    LatticeRuleSampler,
    Surrogate,
    UnitCubeScaler,
    make_design,
)
from lattice_sampler._common.stored import FORMAT_VERSION


def main():
    samplers = []
    for d, drawn, options in [
        (2, 0, {}),
        (3, 4, {"rotation": "magic"}),
        (4, 13, {"lattice": np.eye(4), "criterion": "separation"}),
        (3, 13, {"optimization": "latin"}),
        (3, 4, {"optimization": "imse"}),
        (3, 13, {"optimization": "maxpro"}),
        (17, 4, {"scramble": False}),
        (3, 4, {"strength": 1}),
        (3, 4, {"strength": 2, "design_size": 9}),
    ]:
        sampler = DensestPackingSampler(d, rng=0, **{"design_size": 12} | options)
        sampler.random(drawn)
        # Only points already made are the same on every machine and in every release.
        following = pickle.loads(pickle.dumps(sampler)).random(3 if drawn else 0)
        samplers.append((sampler, drawn, following))
    samplers.append((LatticeRuleSampler(3, rng=0).fast_forward(4), 4, np.empty((0, 3))))
    bounds, given = {"a": (0, 4), "b": Categorical([0.5, 0.25])}, [[0.25, 0.25], [1, 0.5]]
    fitted = [DesignScaler(bounds).fit(given), UnitCubeScaler(bounds).fit(given)]
    scalers = [(scaler, given, scaler.transform(given)) for scaler in fitted]
    mixed = {"a": (0, 4), "b": ["x", "y"], "c": range(5)}
    X, given = make_design(30, mixed, rng=0), [[1.0, "x", 2], [3.5, "y", 0]]
    y = np.sin(X[:, 0].astype(float)) + (X[:, 1] == "x") * X[:, 2].astype(float)
    models = [
        Surrogate(mixed, noise=0.05).fit(X, y),
        Surrogate().fit(X, np.column_stack([y, y**2])),
        Surrogate(mixed, warp=False).fit(X, np.sin(np.outer(y, np.linspace(0.1, 1, 60)))),
        Surrogate(mixed | {"b": ["x"], "c": (2, 2)}).fit(X, {"rate": np.exp(3 * y)}),
        Surrogate(mixed).fit(X, -np.exp(3 * y)),
        Surrogate(mixed).fit(X, y, y_std=np.linspace(0.01, 0.1, len(y))),
        Surrogate(mixed).fit(X.repeat(3, 0), np.random.default_rng(0).poisson(2 + y.repeat(3))),
    ]
    surrogates = [(model, given, model.predict(given, return_std=True)) for model in models]
    campaign = Campaign({"a": (0, 4)}, goal={"mass": "min", "stress": (None, 3)}, rng=0)
    campaign.tell({"a": [1, 2, 3]}, {"mass": [1.5, 2.5, 3.5], "stress": [4.5, 2.5, 1.5]})
    stored = {"samplers": samplers, "scalers": scalers, "surrogates": surrogates}
    lab = Campaign({"a": (0, 4)}, responses=["cost", "life"], goal={"life": "max"}, rng=0)
    lab.tell(lab.ask(1)[0] | {"a": 2}, {"cost": 3, "life": 7})
    stored["campaigns"] = [(each, each.best) for each in (campaign, lab)]
    with open(Path(__file__).with_name(f"format_{FORMAT_VERSION}.pickle"), "xb") as file:
        pickle.dump(stored, file, protocol=4)


if __name__ == "__main__":
    main()
