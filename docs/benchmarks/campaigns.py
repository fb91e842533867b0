"""Ways to spend a budget of runs. Each maps a trial and a number of runs to (U, y)."""

import itertools
from functools import cache

import numpy as np
from designs import ours, random_cd, sobol

from lattice_sampler import Surrogate, make_design, next_batch, select_points
from lattice_sampler._points.moves.imse import lower_variance
from lattice_sampler._points.moves.problem import placement_problem
from lattice_sampler._space.regions.region import Region

FIRST_SHARE = 0.4
BATCHES = 4


@cache
def default(d, n, seed):
    return ours()(d, n, seed)


@cache
def imse(d, n, seed):
    return ours(optimization="imse")(d, n, seed)


def edge_weighted(d, n, seed):
    return make_design(n, (0, 1), d=d, edge_weight=0.5, rng=seed)


def imse_from_sobol(d, n, seed):
    rng = np.random.default_rng(seed)
    problem = placement_problem(Region.whole(d, rng), np.empty((0, d)), n, [])
    return lower_variance(sobol(d, n, seed), problem, rng)


def our_batch(n, U, y, rng):
    return next_batch(n, (0, 1), U, y, rng=rng)


def by_deviation(n, U, y, rng):
    pool = default(U.shape[1], 2000, int(rng.integers(2)))
    deviations = Surrogate((0, 1)).fit(U, y).predict(pool, return_std=True)[1]
    return pool[select_points(pool, n, existing=U, scores=deviations)]


def hetgpy_batch(n, U, y, rng):
    from hetgpy import homGP
    from hetgpy.IMSE import IMSPE_optim

    model, picks = homGP(), []
    model.mle(U, (y - y.mean()) / y.std(), covtype="Matern5_2")
    for _ in range(n):
        picks.append(IMSPE_optim(model, h=-1, seed=int(rng.integers(2**15)))["par"])
        model.update(Xnew=picks[-1], Znew=np.array([np.nan]), maxit=0)
    return np.vstack(picks)


def stages(trial, n, start, rule):
    """Yield the runs after each batch, without end. The fifth yield has n runs."""
    U = start(trial.d, round(FIRST_SHARE * n), trial.seed)
    y, rng, step = trial.simulate(U), np.random.default_rng(trial.seed), (n - len(U)) / BATCHES
    for total in itertools.count(len(U) + step, step):
        yield U, y
        new = rule(round(total) - len(U), U, y, rng)
        U, y = np.vstack([U, new]), np.append(y, trial.simulate(new))


def in_batches(start, rule):
    return lambda trial, n: next(itertools.islice(stages(trial, n, start, rule), BATCHES, None))


def in_one_shot(design):
    return lambda trial, n: (U := design(trial.d, n, trial.seed), trial.simulate(U))


METHODS = {
    "Sobol": in_one_shot(sobol),
    "default": in_one_shot(default),
    "edge_weight=0.5": in_one_shot(edge_weighted),
    "imse": in_one_shot(imse),
    "next_batch": in_batches(imse, our_batch),
    "random-cd": in_one_shot(cache(random_cd)),
    "maxpro": in_one_shot(cache(ours(optimization="maxpro"))),
    "imse from Sobol": in_one_shot(cache(imse_from_sobol)),
    "select_points": in_batches(default, by_deviation),
    "next_batch from Sobol": in_batches(sobol, our_batch),
}
