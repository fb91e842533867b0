"""Search long for the Pareto front of each problem of front_problems.py: writes front_best.json."""

import json

import numpy as np
from front_problems import BEST_FILE, FRONT_PROBLEMS, hypervolume
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting
from running import in_parallel

# The score's reference point lies this share of the best front's width beyond its worst values.
REFERENCE_SHARE = 0.1
# The best known front is that of all runs of NSGA-II, with this population and so many generations.
POPULATION, GENERATIONS = 100, 150


def front_of(values):
    return values[NonDominatedSorting().do(values, only_non_dominated_front=True)]


def best_known(name):
    """Return a problem's reference point, and the hypervolume of a long search by NSGA-II."""
    problem, found = FRONT_PROBLEMS[name], []

    class Search(ElementwiseProblem):
        def _evaluate(self, point, out):
            result = problem.simulate(problem.run_at(point))
            out["F"], out["G"] = problem.value(result), problem.violations(result)
            if problem.feasible(result):
                found.append(out["F"])

    m = len(problem.objectives)
    search = Search(n_var=problem.d, n_obj=m, n_ieq_constr=len(problem.goal) - m, xl=0, xu=1)
    ends = [
        minimize(search, NSGA2(POPULATION), ("n_gen", GENERATIONS), seed=seed).F
        for seed in range(problem.searches)
    ]
    last = front_of(np.vstack(ends))
    reference = last.max(axis=0) + REFERENCE_SHARE * np.ptp(last, axis=0)
    front = front_of(np.array(found))
    return {"reference": reference.tolist(), "hypervolume": hypervolume(front, reference)}


if __name__ == "__main__":
    records = in_parallel(best_known, [(name,) for name in FRONT_PROBLEMS])
    text = json.dumps(dict(zip(FRONT_PROBLEMS, records, strict=True)), indent=1)
    BEST_FILE.write_text(text + "\n", encoding="utf-8")
