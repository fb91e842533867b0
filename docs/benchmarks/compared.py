"""What compare.py measures. Each part reuses a page's code, and calls only public names.

A part returns its problems and a function of a problem and a seed. That function returns
{(row, problem's name): figure}, and each row becomes one line of the comparison. A part imports
its page only when it is called, so that a change to one page leaves the other parts' cache valid.
"""

import itertools

from cases import ALL_SIMULATORS, Case, Trial


def model():
    from models import CONDITIONS, WARPED, measure

    def figures(problem, seed):
        name, condition = problem
        size, noise = CONDITIONS[condition]
        scores = measure((Case(name, noise=noise), size), seed)
        return {(f"error, {condition}", name): scores[WARPED, "error"]}

    return list(itertools.product(ALL_SIMULATORS, CONDITIONS)), figures


def loop():
    from surrogates import MODELS, STRATEGIES

    def figures(name, seed):
        trial = Trial(Case(name), seed)
        U, y = STRATEGIES["the loop"](trial)
        return {
            (f"error, {label}", name): trial.error(U, y, warp=warp)
            for label, warp in MODELS.items()
        }

    return list(ALL_SIMULATORS), figures


def thresholds():
    from thresholds import EVENT_SHARE, OURS, SIMULATOR_POINTS, measure_simulator

    # A ratio needs a figure above zero, so one more test point counts as misclassified.
    one_point = 1 / (EVENT_SHARE * SIMULATOR_POINTS)

    def figures(name, seed):
        return {("misclassified", name): measure_simulator(name, seed, [OURS])[OURS] + one_point}

    return list(ALL_SIMULATORS), figures


def pools():
    from pools import OURS, POOLS, measure

    def figures(problem, seed):
        name, kind = problem
        return {(f"error, {kind}", name): measure(problem, seed, [OURS])[OURS]}

    return list(itertools.product(ALL_SIMULATORS, POOLS)), figures


def goals():
    import inspect

    import numpy as np
    from goal_peers import recorded
    from goal_problems import REAL_PROBLEMS, ROUGH_PROBLEMS
    from goals import LEAST_GAP, measure
    from scipy.stats import gmean

    from lattice_sampler import next_batch

    def figures(name, seed):
        if name in ROUGH_PROBLEMS:
            return {("gap, rough or noisy", name): measure(name, seed)["gaps"][-1] + LEAST_GAP}
        unit = gmean([gaps[-1] for gaps in recorded()["Sobol", name].values()])
        # A campaign with no feasible run has an infinite gap.
        gap = np.clip(measure(name, seed)["gaps"][-1] / unit, LEAST_GAP, 1 / LEAST_GAP)
        return {(f"gap, {REAL_PROBLEMS[name].kind}", name): gap}

    has_goals = "goal" in inspect.signature(next_batch).parameters
    return [*REAL_PROBLEMS, *ROUGH_PROBLEMS] if has_goals else [], figures


def time():
    from designs import sobol, timed
    from strategies import in_one_shot

    from lattice_sampler import Surrogate

    def figures(problem, seed):
        name, size = problem
        U, y = in_one_shot(Trial(Case(name), seed), sobol, size)
        return {(f"seconds of a fit, n={size}d", name): timed(Surrogate((0, 1)).fit, U, y)[0]}

    return list(itertools.product(("coating", "exchanger", "drug"), (3, 10, 30))), figures


PARTS = {part.__name__: part for part in (model, loop, thresholds, pools, goals, time)}
