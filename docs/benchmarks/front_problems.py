"""The problems on which Pareto fronts are compared.

They were fixed before any method was compared on them. To keep them a fair test, do not change
one, and choose methods and constants only on those marked `tuned`.
"""

import json
from dataclasses import dataclass
from functools import cached_property, partial

import goal_simulators
import numpy as np
import simulators
from goal_problems import REAL_PROBLEMS, LimitsProblem
from pages import HERE
from pymoo.indicators.hv import HV
from pymoo.problems import get_problem

BEST_FILE = HERE / "front_best.json"
SIGNS = {"min": 1, "max": -1}


def hypervolume(values, reference):
    return float(HV(ref_point=np.asarray(reference))(values)) if len(values) else 0.0


@dataclass(kw_only=True)
class FrontProblem(LimitsProblem):
    """Named responses, of which several are objectives and any others keep within limits."""

    batch_size: int = 1
    searches: int = 1  # How many long searches it takes to find the whole front.
    kind = "front"

    @cached_property
    def best(self):
        """The reference point, and the hypervolume of the best known front."""
        return json.loads(BEST_FILE.read_text(encoding="utf-8"))[self.name]

    @property
    def objectives(self):
        return [name for name, entry in self.goal.items() if isinstance(entry, str)]

    def value(self, result):
        """Return the objectives, each as one to minimise."""
        return np.array([SIGNS[self.goal[name]] * result[name] for name in self.objectives])

    def missed(self, results):
        """Return the share of the best known hypervolume that the feasible results miss."""
        values = np.array([self.value(result) for result in results if self.feasible(result)])
        return 1 - hypervolume(values, self.best["reference"]) / self.best["hypervolume"]


def branin_currin(a, b):
    x, y = 15 * a - 5, 15 * b
    branin = (y - 5.1 / (4 * np.pi**2) * x**2 + 5 / np.pi * x - 6) ** 2
    branin += 10 * (1 - 1 / (8 * np.pi)) * np.cos(x) + 10
    currin = np.polyval([2300, 1900, 2092, 60], a) / np.polyval([100, 500, 4, 20], a)
    return {"branin": branin, "currin": currin * -np.expm1(-0.5 / max(b, 1e-9))}


def steam_cycle(bar, live, reheat_share, reheat, condenser):
    """CoolProp: a Rankine cycle's efficiency, relative cost, and dryness of the exhaust."""
    import CoolProp

    turbine = 0.87
    efficiency = simulators.steam(bar, live, reheat_share, reheat, condenser, turbine)
    water = simulators._water()
    water.update(CoolProp.QT_INPUTS, 0, condenser)
    low, liquid = water.p(), water.hmass()
    water.update(CoolProp.QT_INPUTS, 1, condenser)
    vapour = water.hmass()
    water.update(CoolProp.PT_INPUTS, bar * 1e5 * reheat_share, reheat)
    before = water.hmass()
    water.update(CoolProp.PSmass_INPUTS, low, water.smass())
    exhaust = before - turbine * (before - water.hmass())
    alloys = np.exp((live - 800) / 60) + reheat_share**0.5 * np.exp((reheat - 800) / 60)
    cost = (bar / 100) ** 0.8 * (1 + 0.4 * alloys) + 12 / (condenser - 292)
    return {
        "efficiency": efficiency,
        "cost": cost,
        "dryness": (exhaust - liquid) / (vapour - liquid),
    }


def pipe_exchanger(flow, bore, length, other_flow):
    """ht and fluids: a counterflow pipe's heat in kW, its pumping in W, and its area in m²."""
    import fluids
    import ht

    viscosity = 6e-4
    reynolds = 4 * flow / (np.pi * bore * viscosity)
    friction = fluids.friction_factor(reynolds, 4.5e-5 / bore)
    film = ht.turbulent_Gnielinski(reynolds, 4180 * viscosity / 0.6, friction) * 0.6 / bore
    area = np.pi * bore * length
    conductance = area / (1 / film + 1 / (2500 * other_flow**0.6) + 2e-4)
    heat = ht.effectiveness_NTU_method(
        flow, other_flow, 4180, 2200, "counterflow", Thi=360, Tci=290, UA=conductance
    )["Q"]
    speed = 4 * flow / (1000 * np.pi * bore**2)
    pumping = flow * friction * length / bore * speed**2 / 2 + length * other_flow**3
    return {"heat": heat / 1000, "pumping": pumping, "area": area}


def _evaluate(source, **run):
    values, limits = source.evaluate(np.array([*run.values()]), return_values_of=["F", "G"])
    result = {f"f{k}": float(value) for k, value in enumerate(values)}
    return result | {f"g{k}": float(limit) for k, limit in enumerate(limits)}


def published(label, name, runs, tuned, searches=1, **shape):
    """Return one of pymoo's problems."""
    source = get_problem(name, **shape)
    ends = zip(source.xl.tolist(), source.xu.tolist(), strict=True)
    goal = {f"f{k}": "min" for k in range(source.n_obj)}
    goal |= {f"g{k}": (None, 0) for k in range(source.n_ieq_constr)}
    return FrontProblem(
        name=label,
        function=partial(_evaluate, source),
        bounds={f"x{k}": pair for k, pair in enumerate(ends)},
        goal=goal,
        runs=runs,
        tuned=tuned,
        searches=searches,
    )


_PROBLEMS = [
    FrontProblem(
        name="steam cycle",
        function=steam_cycle,
        bounds={
            "bar": (40, 180), "live": (700, 870), "reheat_share": (0.1, 0.5),
            "reheat": (700, 870), "condenser": (300, 340),
        },
        goal={"efficiency": "max", "cost": "min", "dryness": (0.92, None)},
        runs=40,
        tuned=True,
    ),
    FrontProblem(
        name="truss",
        function=goal_simulators.truss,
        bounds=REAL_PROBLEMS["truss"].bounds,
        goal={"mass": "min", "deflection": "min", "stress": (None, 160)},
        runs=60,
        tuned=True,
    ),
    FrontProblem(
        name="Branin and Currin",
        function=branin_currin,
        bounds={"a": (0, 1), "b": (0, 1)},
        goal={"branin": "min", "currin": "min"},
        runs=40,
        tuned=True,
    ),
    published("ZDT3", "zdt3", 50, tuned=True, n_var=5),
    published("DTLZ2", "dtlz2", 50, tuned=True, n_var=5, n_obj=3),
    published("welded beam", "welded_beam", 50, tuned=True),
    FrontProblem(
        name="water mains",
        function=goal_simulators.water_mains,
        bounds=REAL_PROBLEMS["water mains"].bounds,
        goal={"cost": "min", "fire": "max", "peak": (35, None)},
        runs=50,
        tuned=False,
    ),
    FrontProblem(
        name="exchanger",
        function=pipe_exchanger,
        bounds={
            "flow": (0.3, 1.5), "bore": (0.02, 0.05), "length": (5, 40), "other_flow": (0.2, 2),
        },
        goal={"heat": "max", "pumping": "min", "area": "min"},
        runs=40,
        tuned=False,
    ),
    published("OSY", "osy", 60, tuned=False, searches=8),
    published("Kursawe", "kursawe", 60, tuned=False),
]  # fmt: skip
FRONT_PROBLEMS = {problem.name: problem for problem in _PROBLEMS}
