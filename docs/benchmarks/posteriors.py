"""Posteriors from a surrogate, beside emcee's from the simulator: fills posteriors.md."""

import warnings
from dataclasses import replace

import numpy as np
from cases import MEMORY
from designs import timed
from goal_problems import REAL_PROBLEMS, CurveProblem
from pages import write_table
from running import in_parallel, over_seeds, run_tables

from lattice_sampler import Campaign, Surrogate

# A curve that has no noise of its own is measured to within this share of its range.
NOISE_SHARE = 0.01
WALKERS, STEPS, CHECKED_STEPS = 24, 1500, 25
STUCK_SQUARES = 20
LEVELS = (0.5, 0.025, 0.975)
TOLERANCE = 0.15


def two_decays(fast, slow, gain):
    """The two rates can be swapped, so the posterior has two modes."""
    times = np.linspace(0.2, 4, 12)
    return gain * (np.exp(-fast * times) + np.exp(-slow * times))


CURVES = {name: each for name, each in REAL_PROBLEMS.items() if each.kind == "curve"} | {
    "two modes": CurveProblem(
        name="two modes",
        function=two_decays,
        bounds={"fast": (0.1, 2.5), "slow": (0.1, 2.5), "gain": (0.5, 2)},
        truth={"fast": 1.6, "slow": 0.4, "gain": 1.2},
        tuned=False,
    )
}


def measured_problem(name):
    problem = CURVES[name]
    noise = problem.noise or NOISE_SHARE * np.ptp(problem.function(**problem.truth))
    return replace(problem, noise=noise)


def chi_square(problem, x):
    run = dict(zip(problem.bounds, x, strict=True))
    return problem.value(problem.simulate(run)) / problem.noise**2


def emcee_chain(name, start, rng):
    """Return emcee's chain on the simulator, as (steps, walkers, factors)."""
    import emcee

    problem = measured_problem(name)
    low, high = np.transpose(list(problem.bounds.values()))

    def log_posterior(x):
        if (x < low).any() or (x > high).any():
            return -np.inf
        return -chi_square(problem, x) / 2

    moves = [(emcee.moves.DEMove(), 0.9), (emcee.moves.DEMove(gamma0=1.0), 0.1)]
    sampler = emcee.EnsembleSampler(WALKERS, problem.d, log_posterior, moves=moves)
    sampler.run_mcmc(emcee.State(start, random_state=rng.get_state()), STEPS)
    return sampler.get_chain()


@MEMORY.cache
def chain_from_prior(name):
    """Return such a chain, without the walkers that end stuck far below the best likelihood."""
    problem, rng = measured_problem(name), np.random.RandomState(0)
    low, high = np.transpose(list(problem.bounds.values()))
    steps = emcee_chain(name, rng.uniform(low, high, (WALKERS, problem.d)), rng)
    squares = np.array([chi_square(problem, x) for x in steps[STEPS // 2]])
    return steps[:, squares < squares.min() + STUCK_SQUARES]


def second_half(steps):
    return np.concatenate(steps[len(steps) // 2 :])


@MEMORY.cache
def reference_sample(name):
    """Return the points of a second chain, whose walkers all start in the posterior."""
    rng = np.random.RandomState(1)
    points = np.unique(second_half(chain_from_prior(name)), axis=0)
    return np.concatenate(emcee_chain(name, rng.permutation(points)[:WALKERS], rng))


def summary(points):
    """Return the medians and the ends of the intervals."""
    return np.quantile(points, LEVELS, axis=0)


def worst_error(figures, name):
    """Return the largest error of any figure, as a share of its factor's interval."""
    reference = summary(reference_sample(name))
    errors = np.abs(figures - reference) / (reference[2] - reference[1])
    if name == "two modes":
        errors[0, :2] = 0  # A median between two equal modes may lie in either.
    return errors.max()


def emcee_runs(name):
    """Return a cell for the runs from which the chain from the prior stays within the tolerance."""
    steps, counts = chain_from_prior(name), range(CHECKED_STEPS, STEPS + 1, CHECKED_STEPS)
    misses = [n for n in counts if worst_error(summary(second_half(steps[:n])), name) > TOLERANCE]
    if STEPS in misses:
        return f"over {WALKERS * STEPS:,}"
    return f"{WALKERS * (max(misses, default=0) + CHECKED_STEPS):,}"


def measure(name, seed):
    """Return a cell for the posterior's error, and its time over a fit's."""
    problem = measured_problem(name)
    campaign = Campaign(problem.bounds, goal=problem.goal, rng=seed)
    while left := problem.budget - len(campaign.y):
        runs = campaign.ask(min(problem.batch_size if len(campaign.y) else 2 * problem.d, left))
        campaign.tell(runs, [problem.simulate(run) for run in runs])
    fit, model = timed(Surrogate(problem.bounds).fit, campaign.X, campaign.y)
    with warnings.catch_warnings(record=True, action="always") as caught:
        seconds, posterior = timed(
            lambda: model.calibrate(problem.measured, problem.noise, rng=seed)
        )
    error = worst_error(np.array([posterior.median, *posterior.interval]), name)
    best_square = problem.misfit(campaign.y).min() / problem.noise**2
    is_stuck = best_square > chi_square(problem, reference_sample(name)[-1]) + STUCK_SQUARES
    remarks = ", ".join(["stuck"] * bool(is_stuck) + ["warns"] * bool(caught))
    return {"error": f"{error:.0%}" + f" ({remarks})" * bool(remarks), "time": seconds / fit}


def accuracy(seeds=4):
    runs = dict(zip(CURVES, in_parallel(emcee_runs, [(name,) for name in CURVES]), strict=True))
    rows = []
    for name, scores in over_seeds(measure, CURVES, seeds).items():
        sizes = [name, CURVES[name].d, CURVES[name].budget]
        time = f"{np.median(scores['time']):.1f}"
        rows.append([*sizes, "; ".join(scores["error"]), time, runs[name]])
    header = ["curve", "d", "runs", "worst error on each seed", "time over a fit's", "emcee's runs"]
    write_table("posteriors.md", "accuracy", header, rows)


if __name__ == "__main__":
    run_tables(accuracy)
