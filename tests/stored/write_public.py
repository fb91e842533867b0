"""Write a fixture of every public function, class and result of the installed release.

It uses only public names, so any release can run it. A released fixture is never written again.
"""

import functools
import inspect
import pickle
from pathlib import Path

import numpy as np

import lattice_sampler

BOUNDS = {"a": (0, 4), "b": (1, 2)}
# The arguments of each method of `Surrogate` that returns a class of this package.
RESULT_ARGUMENTS = {
    "sensitivity": lambda y: {},
    "propagate": lambda y: {"threshold": 3.5, "rng": 0},
    "calibrate": lambda y: {"measured": y[0], "std": 0.3, "rng": 0},
}


def public_objects():
    """Return each public function and class, and each public method, by its public path."""
    found, modules = {}, [lattice_sampler]
    for module in modules:
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            if inspect.ismodule(value):
                modules.append(value)
                continue
            found[path] = value
            for key, method in inspect.getmembers(value, inspect.isfunction):
                if not key.startswith("_") and method.__module__.startswith("lattice_sampler"):
                    found[f"{path}.{key}"] = method
    return found


def results():
    """Yield what each such method returns, for one response and for two."""
    X = np.random.default_rng(0).uniform([0, 1], [4, 2], (16, 2))
    for y in (X[:, 0] * X[:, 1], np.column_stack([X.sum(axis=1), X[:, 0] ** 2])):
        for name, arguments in RESULT_ARGUMENTS.items():
            if hasattr(getattr(lattice_sampler, "Surrogate", None), name):
                yield getattr(lattice_sampler.Surrogate(BOUNDS).fit(X, y), name)(**arguments(y))


def main():
    version = lattice_sampler.DensestPackingSampler(1).__getstate__()["format_version"]
    stored = {
        "objects": public_objects(),
        "partial": functools.partial(lattice_sampler.make_design, 4, BOUNDS),
        "results": [
            (result, {key: value for key, value in vars(result).items() if key[0] != "_"})
            for result in results()
        ],
    }
    with open(Path(__file__).with_name(f"public_{version}.pickle"), "xb") as file:
        pickle.dump(stored, file, protocol=4)


if __name__ == "__main__":
    main()
