"""Ways to spend a budget of runs: a design, and rules that add batches to it."""

from functools import cache

import numpy as np
from designs import ours

from lattice_sampler import next_batch

RUNS_PER_INPUT = 10
FIRST_SHARE = 0.4
BATCHES = 4


@cache
def default(d, n, seed):
    return ours()(d, n, seed)


@cache
def imse(d, n, seed):
    return ours(optimization="imse")(d, n, seed)


def our_batch(n, U, y, rng, **options):
    return next_batch(n, (0, 1), U, y, rng=rng, **options)


def hetgpy_batch(n, U, y, rng):
    from hetgpy import homGP
    from hetgpy.IMSE import IMSPE_optim

    model, picks = homGP(), []
    model.mle(U, (y - y.mean()) / y.std(), covtype="Matern5_2")
    for _ in range(n):
        picks.append(IMSPE_optim(model, h=-1, seed=int(rng.integers(2**15)))["par"])
        model.update(Xnew=picks[-1], Znew=np.array([np.nan]), maxit=0)
    return np.vstack(picks)


def grow(X, simulate, rule, totals, seed):
    """Run the design X, and add a batch by the rule to reach each total. Return all the runs."""
    y, rng = simulate(X), np.random.default_rng(seed)
    for total in totals:
        new = rule(total - len(X), X, y, rng)
        X, y = np.vstack([X, new]), np.append(y, simulate(new))
    return X, y


def in_batches(design, rule, batches=BATCHES):
    """Return a function of a trial and a budget n that makes a first design and further batches.

    Four batches reach n runs, and more go on at the same size.
    """

    def spend(trial, n):
        first = round(FIRST_SHARE * n)
        totals = [round(first + (n - first) * k / BATCHES) for k in range(1, batches + 1)]
        return grow(design(trial.d, first, trial.seed), trial.simulate, rule, totals, trial.seed)

    return spend


def in_one_shot(trial, design, runs_per_input=RUNS_PER_INPUT):
    U = design(trial.d, runs_per_input * trial.d, trial.seed)
    return U, trial.simulate(U)
