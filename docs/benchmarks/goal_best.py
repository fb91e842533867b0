"""Search each real problem far beyond its budget for its best value: rewrites goal_best.json.

Differential evolution searches the whole cube, once for each combination of levels. SLSQP then
descends from its result and from the best of a Sobol sample. For a curve, so does `least_squares`.
"""

import itertools
import json
import sys
from functools import cache

import numpy as np
from goal_problems import BEST_FILE, REAL_PROBLEMS
from running import in_parallel
from scipy import optimize
from scipy.stats import qmc

GENERATIONS = 25
MEMBERS_PER_FACTOR = 8
SAMPLE = 128
LOCAL_STARTS = 4
# SLSQP ends a little beyond a limit, so it aims this far inside.
MARGIN = 1e-6


class Search:
    """The runs made so far over a problem's continuous factors, with the others at `levels`."""

    def __init__(self, problem, levels):
        self.problem, self.levels = problem, levels
        self.free = np.array([name not in levels for name in problem.bounds])
        self.cube = [(0, 1)] * self.free.sum()
        self.best = {"value": np.inf}
        self._result = cache(self._simulate)

    def _simulate(self, point):
        whole = np.zeros(self.problem.d)
        whole[self.free] = point
        run = self.problem.run_at(whole) | self.levels
        result = self.problem.simulate(run)
        value = self.problem.value(result)
        if self.problem.feasible(result) and value < self.best["value"]:
            violations = self.problem.violations(result).round(5).tolist()
            self.best = {"value": value, "run": run, "violations": violations}
        return result

    def value(self, point):
        return self.problem.value(self._result(tuple(point)))

    def slack(self, point):
        return -self.problem.violations(self._result(tuple(point))) - MARGIN

    def residuals(self, point):
        return self._result(tuple(point)) - self.problem.measured

    def descend(self, start, scale):
        if self.problem.kind == "curve":
            optimize.least_squares(self.residuals, start, bounds=(0, 1), diff_step=1e-5)
        optimize.minimize(
            lambda point: self.value(point) / scale,
            start,
            method="SLSQP",
            bounds=self.cube,
            constraints={"type": "ineq", "fun": self.slack} if self.has_limits else (),
            options={"ftol": 1e-12, "eps": 1e-5, "maxiter": 60},
        )

    @property
    def has_limits(self):
        return self.problem.kind == "limits"

    def explore(self):
        limits = optimize.NonlinearConstraint(self.slack, 0, np.inf) if self.has_limits else ()
        evolved = optimize.differential_evolution(
            self.value,
            self.cube,
            constraints=limits,
            maxiter=GENERATIONS,
            popsize=MEMBERS_PER_FACTOR,
            tol=0,
            polish=False,
            rng=0,
        )
        sample = qmc.Sobol(len(self.cube), rng=0).random(SAMPLE)
        values = np.array([self.value(point) for point in sample])
        for start in [evolved.x, *sample[np.argsort(values)[:LOCAL_STARTS]]]:
            self.descend(start, scale=values.std())
        return self.best


def best_run(name):
    """Search at every combination of a problem's levels."""
    problem = REAL_PROBLEMS[name]
    discrete = {key: factor for key, factor in problem.bounds.items() if type(factor) is not tuple}
    found = [
        Search(problem, dict(zip(discrete, levels, strict=True))).explore()
        for levels in itertools.product(*discrete.values())
    ]
    return min(found, key=lambda best: best["value"])


def main():
    """Search the problems that the command line names, or else all of them."""
    names = sys.argv[1:] or list(REAL_PROBLEMS)
    best = json.loads(BEST_FILE.read_text(encoding="utf-8"))
    best.update(zip(names, in_parallel(best_run, [(name,) for name in names]), strict=True))
    BEST_FILE.write_text(json.dumps(best, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
