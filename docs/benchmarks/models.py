"""Error and coverage of `Surrogate`, beside a standard GP and peers: fills models.md."""

import numpy as np
from cases import ALL_SIMULATORS, SIMULATOR_GROUPS, Case, Trial
from designs import sobol
from functions import FUNCTIONS
from pages import write_table
from peer_errors import SEEDS, recorded
from peer_models import PEER_MODELS
from running import over_seeds, run_tables
from scipy.stats import gmean
from strategies import in_one_shot
from summaries import GROUP_HEADER, by_group, spread

from lattice_sampler import Surrogate

OURS = {"`Surrogate()`": True, "`warp=False`": False}
WARPED, STANDARD = OURS
# Runs per input, and noise as a share of the response's spread.
CONDITIONS = {
    "n=3d": (3, 0),
    "n=5d": (5, 0),
    "n=10d": (10, 0),
    "n=30d": (30, 0),
    "n=10d, noise of 20%": (10, 0.2),
}


def measure(problem, seed):
    case, runs_per_input = problem
    trial, scores = Trial(case, seed), {}
    U, y = in_one_shot(trial, sobol, runs_per_input)
    for label, warp in OURS.items():
        model = Surrogate((0, 1), warp=warp).fit(U, y)
        means, stds = model.predict(trial.test, return_std=True)
        scores[label, "error"] = trial.rmse(means)
        scores[label, "coverage"] = trial.coverage(means, stds)
    return scores


def gain(scores, label=WARPED):
    """Return a model's error over the standard GP's, on the seeds that it has."""
    errors = scores[label, "error"]
    return gmean(errors / scores[STANDARD, "error"][: len(errors)])


def conditions(seeds=5):
    groups = SIMULATOR_GROUPS | {"six functions": list(FUNCTIONS)}
    rows = []
    for label, (size, noise) in CONDITIONS.items():
        columns = [[(Case(name, noise=noise), size) for name in names] for names in groups.values()]
        scores = over_seeds(measure, [cell for column in columns for cell in column], seeds)
        errors = [spread([gain(scores[cell]) for cell in column]) for column in columns]
        shares = [scores[cell][WARPED, "coverage"].mean() for cell in columns[0] + columns[1]]
        rows.append([label, *errors, spread(shares, worst=min, mean=np.mean)])
    header = ["", *GROUP_HEADER, "six functions", "coverage on the twelve simulators"]
    write_table("models.md", "conditions", header, rows)


def peers(seeds=SEEDS):
    seeds = min(seeds, SEEDS)
    measured = over_seeds(measure, [(Case(name), 10) for name in ALL_SIMULATORS], seeds)
    scores = {case.name: each for (case, _), each in measured.items()}
    for column in ("error", "coverage"):
        for (peer, name, size), values in recorded(column).items():
            if size == 10:
                scores[name][peer, column] = values[:seeds]
    labels = [*OURS, *PEER_MODELS]

    def coverage(name, label):
        return scores[name][label, "coverage"].mean()

    def row(label):
        shares = [coverage(name, label) for name in ALL_SIMULATORS]
        errors = by_group(lambda name: gain(scores[name], label))
        return [label, *errors, spread(shares, worst=min, mean=np.mean)]

    write_table("models.md", "peers", ["", *GROUP_HEADER, "coverage"], list(map(row, labels)))


if __name__ == "__main__":
    run_tables(conditions, peers)
