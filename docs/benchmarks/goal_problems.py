"""The problems on which goals are compared: simulators, formulas and BBOB's 24 functions.

They were fixed before any method was compared on them. To keep them a fair test, do not change
one, and choose methods and constants only on those marked `tuned`.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import goal_formulas as formulas
import goal_simulators as simulators
import numpy as np
from pages import HERE
from scipy.optimize import rosen

BEST_FILE = HERE / "goal_best.json"
BBOB_D = 5


@dataclass(kw_only=True)
class Problem:
    """One response, to be made as small or as large as it can be.

    `bounds`, `simulate` and `goal` are as `Campaign` takes them. A value is always to be
    minimised, so it is the negative of a response whose goal is "max".
    """

    name: str
    function: Callable
    bounds: dict
    goal: object = "min"
    tuned: bool
    runs: int | None = None
    batch_size: int = 1
    kind = "one response"

    @property
    def d(self):
        return len(self.bounds)

    @property
    def budget(self):
        return self.runs or min(12 * self.d, 80)

    @cached_property
    def best(self):
        """The least value known, as goal_best.py recorded it."""
        return json.loads(BEST_FILE.read_text(encoding="utf-8"))[self.name]["value"]

    def simulate(self, run):
        return self.function(**{name: run[name] for name in self.bounds})

    def value(self, result):
        return -float(result) if self.goal == "max" else float(result)

    def violations(self, result):
        """Return how far a result is beyond each limit, as a share of it. Negative is within."""
        return np.empty(0)

    def feasible(self, result):
        return bool(np.all(self.violations(result) <= 0))

    def gaps(self, results):
        """Return the best feasible value less `best` after each run, or else infinity."""
        values = [self.value(result) if self.feasible(result) else np.inf for result in results]
        return np.minimum.accumulate(values) - self.best

    def run_at(self, point):
        """Return the run at a point of the unit cube, where each level has an equal interval."""
        run = {}
        for (name, factor), u in zip(self.bounds.items(), np.clip(point, 0, 1), strict=True):
            if isinstance(factor, tuple):
                run[name] = float(factor[0] + u * (factor[1] - factor[0]))
            else:
                run[name] = factor[min(int(u * len(factor)), len(factor) - 1)]
        return run


@dataclass(kw_only=True)
class CurveProblem(Problem):
    """Match the curve that the function gives for the arguments in `truth`, plus `noise`."""

    truth: dict
    noise: float = 0.0
    batch_size: int = 4
    kind = "curve"

    def __post_init__(self):
        self.goal = self.misfit

    @cached_property
    def measured(self):
        curve = self.function(**self.truth)
        return curve + self.noise * np.random.default_rng(2026).normal(size=len(curve))

    def misfit(self, Y):
        return ((Y - self.measured) ** 2).sum(axis=-1)

    def value(self, result):
        return float(self.misfit(np.asarray(result)))


@dataclass(kw_only=True)
class LimitsProblem(Problem):
    """Named responses, of which one is minimised while the others keep within limits."""

    batch_size: int = 4
    kind = "limits"

    def value(self, result):
        return next(result[name] for name, entry in self.goal.items() if entry == "min")

    def violations(self, result):
        shares = []
        for name, entry in self.goal.items():
            if isinstance(entry, str):
                continue
            low, high = entry
            if low is not None:
                shares.append((low - result[name]) / (abs(low) or 1))
            if high is not None:
                shares.append((result[name] - high) / (abs(high) or 1))
        return np.array(shares)


class NoisyProblem(Problem):
    """One response with normal noise. A gap is that of the mean response."""

    kind = "noisy"
    noise = 0.03


_PROBLEMS = [
    Problem(
        name="coating",
        function=simulators.coating,
        bounds={"outer": (50, 150), "middle": (40, 180), "inner": (30, 130), "index": (1.7, 2.5)},
        tuned=True,
    ),
    Problem(
        name="solar farm",
        function=simulators.solar_farm,
        bounds={
            "east_size": (0.2, 2.5), "east_tilt": (0, 80), "east_azimuth": (60, 190),
            "west_size": (0.2, 2.5), "west_tilt": (0, 80), "west_azimuth": (170, 300),
        },
        goal="max",
        tuned=True,
    ),
    Problem(
        name="dispatch",
        function=simulators.dispatch,
        bounds={
            "second": (0, 100), "third": (0, 80), "sixth": (0, 50), "eighth": (0, 50),
            "voltage": (1.0, 1.06), "tap": (0.9, 1.1), "capacitor": (0, 50),
        },
        tuned=False,
    ),
    Problem(
        name="tube bundle",
        function=simulators.tube_bundle,
        bounds={
            "metal": list(simulators.METALS), "tubes": range(4, 41), "bore": (0.012, 0.04),
            "length": (2, 20), "flow": (2, 12), "shell_flow": (2, 10),
        },
        goal="max",
        tuned=True,
    ),
    CurveProblem(
        name="film stack",
        function=simulators.film_stack,
        bounds={
            "outer": (40, 160), "middle": (40, 160), "inner": (40, 160),
            "middle_index": (1.9, 2.5), "inner_index": (1.55, 1.9),
        },
        truth={"outer": 72, "middle": 118, "inner": 87, "middle_index": 2.31, "inner_index": 1.68},
        tuned=True,
    ),
    CurveProblem(
        name="fermenter",
        function=simulators.fermenter,
        bounds={
            "growth": (0.15, 0.6), "saturation": (0.5, 10), "cell_yield": (0.15, 0.6),
            "product_yield": (0.3, 2), "inhibition": (3, 30), "death": (0, 0.06),
        },
        truth={
            "growth": 0.41, "saturation": 3.2, "cell_yield": 0.33,
            "product_yield": 1.25, "inhibition": 9, "death": 0.022,
        },
        noise=0.3,
        tuned=True,
    ),
    CurveProblem(
        name="drug curve",
        function=simulators.drug_curve,
        bounds={
            "absorption": (0.3, 2), "volume": (20, 60), "tissue_volume": (30, 150),
            "exchange": (2, 15), "renal": (0.5, 3), "vmax": (10, 30), "km": (2, 10),
        },
        truth={
            "absorption": 0.85, "volume": 31, "tissue_volume": 110,
            "exchange": 6.5, "renal": 2.1, "vmax": 16, "km": 7.2,
        },
        tuned=False,
    ),
    CurveProblem(
        name="sounding",
        function=simulators.sounding,
        bounds={
            "burial": (600, 2000), "thickness": (20, 150), "overburden": (0.8, 2.5),
            "reservoir": (20, 100), "basement": (0.8, 5),
        },
        # The measured seabed has a soft cover that the fitted one lacks.
        truth={
            "burial": 1100, "thickness": 70, "overburden": 1.6,
            "reservoir": 55, "basement": 2.4, "cover": 1.1,
        },
        tuned=False,
    ),
    LimitsProblem(
        name="truss",
        function=simulators.truss,
        bounds={
            "root_depth": (1, 6), "tip_depth": (0.3, 3), "top": (5, 50),
            "bottom": (5, 50), "diagonal": (2, 30), "post": (2, 30),
        },
        goal={"mass": "min", "stress": (None, 160), "deflection": (None, 20)},
        tuned=True,
    ),
    LimitsProblem(
        name="water mains",
        function=simulators.water_mains,
        bounds={
            "main": (250, 550), "north": (150, 400), "south": (150, 400),
            "cross": (100, 300), "tower": (60, 100),
        },
        goal={"cost": "min", "fire": (25, None), "peak": (35, None)},
        tuned=True,
    ),
]  # fmt: skip

REAL_PROBLEMS = {problem.name: problem for problem in _PROBLEMS}
BBOB_NAMES = [f"BBOB {number}" for number in range(1, 25)]


def _call_with_array(function, **run):
    return function(np.array(list(run.values())))


def formula(name, function, ends, best, form=Problem, **options):
    """Return the problem of a function of one array, whose least value is known."""
    bounds = {f"x{k}": (float(low), float(high)) for k, (low, high) in enumerate(ends)}
    problem = form(
        name=name, function=partial(_call_with_array, function), bounds=bounds, **options
    )
    problem.best = best
    return problem


def bbob(name, instance):
    import ioh

    function = ioh.get_problem(BBOB_NAMES.index(name) + 1, instance, BBOB_D, ioh.ProblemClass.BBOB)
    return formula(name, function, [(-5, 5)] * BBOB_D, function.optimum.y, tuned=False)


# The runs and the published optimum of each problem of CEC 2006. G04 was never tuned on.
CEC_PROBLEMS = {
    "G01": (100, -15.0),
    "G06": (40, -6961.81387558015),
    "G07": (100, 24.30620906818),
    "G09": (100, 680.630057374402),
    "G10": (100, 7049.24802052867),
    "G04": (60, -30665.5386717834),
}


def cec_2006(name):
    runs, best = CEC_PROBLEMS[name]
    source = formulas.pymoo_problem(name)
    goal = {"f": "min"} | {f"g{k}": (None, 0) for k in range(source.n_ieq_constr)}
    options = {"goal": goal, "runs": runs, "batch_size": 1, "tuned": name != "G04"}
    ends = zip(source.xl, source.xu, strict=True)
    return formula(name, partial(formulas.cec_2006, name), ends, best, LimitsProblem, **options)


def thurber():
    ends = [(500, 2000), (500, 2500), (200, 1000), (20, 150), (0.3, 1.5), (0.1, 0.8), (0.01, 0.1)]
    options = {"truth": {}, "batch_size": 1, "tuned": True}
    problem = formula("Thurber", formulas.thurber, ends, 5642.7082397, CurveProblem, **options)
    problem.measured = formulas.thurber_data()[1]
    return problem


def truss_by_bar():
    truss = REAL_PROBLEMS["truss"]
    goal = {"mass": "min", "deflection": truss.goal["deflection"]}
    goal |= {f"bar {k}": truss.goal["stress"] for k in range(1, 13)}
    return replace(truss, function=partial(simulators.truss, each_bar=True), goal=goal, tuned=False)


def _many(name, function, ends=(0, 1), tuned=True, **shape):
    return formula(
        name, partial(function, **shape), [ends] * formulas.MANY, 0, runs=100, tuned=tuned
    )


_MANY_FACTORS = [
    _many("bowl", formulas.bowl, seed=1, condition=30),
    _many("Rosenbrock", rosen, ends=(-2, 3)),
    _many("bowl, 10 on bounds", formulas.bowl, seed=2, condition=10, on_bounds=10),
    _many("funnel, 16 on bounds", formulas.funnel, seed=3, condition=10, on_bounds=16, tuned=False),
]
_RAINFALL_ENDS = [(10, 150), (0.2, 3), (0.1, 0.9), (0.005, 0.15), (0.2, 0.9)]
_ROUGH = [
    formula("rainfall", formulas.rainfall, _RAINFALL_ENDS, 0, tuned=True),
    formula("ripples", formulas.ripples, [(0, 1)] * 4, 0, tuned=True),
    formula("steps", formulas.steps, [(1, 10)] * 2, 51.0, runs=40, tuned=False),
    formula("noisy valley", formulas.valley, [(0, 1)] * 4, 0, NoisyProblem, tuned=True),
]
MANY_FACTORS = {problem.name: problem for problem in _MANY_FACTORS}
ROUGH_PROBLEMS = {problem.name: problem for problem in _ROUGH}
FURTHER_NAMES = [*CEC_PROBLEMS, "truss by bar", "Thurber", *MANY_FACTORS, *ROUGH_PROBLEMS]


def get_problem(name, seed):
    """Return the problem of this name. The seed picks the instance of a BBOB function."""
    if name in BBOB_NAMES:
        return bbob(name, instance=seed)
    if name in CEC_PROBLEMS:
        return cec_2006(name)
    if name == "truss by bar":
        return truss_by_bar()
    if name == "Thurber":
        return thurber()
    return (REAL_PROBLEMS | MANY_FACTORS | ROUGH_PROBLEMS)[name]
