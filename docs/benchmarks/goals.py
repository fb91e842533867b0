"""How near a goal's runs come to the optimum, beside other optimisers: fills goals.md."""

import copy
import time
from functools import partial

import numpy as np
from goal_peers import BAYESIAN_PEERS, SEEDS, SLOW_SEEDS, cobyqa, dfo_ls, gaps_of, recorded
from goal_problems import BBOB_NAMES, FURTHER_NAMES, REAL_PROBLEMS, get_problem
from pages import write_table
from running import first_seeds, over_seeds, run_tables
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

from lattice_sampler import Campaign, next_batch

PAGE = "goals.md"
OURS = "`goal=`"
PEERS = [*BAYESIAN_PEERS, "COBYQA", "DFO-LS"]
# A gap counts as no less than this share of that of Sobol points, so that digits do not decide.
LEAST_GAP = 1e-6
LOCAL_PEERS = {
    "COBYQA": cobyqa,
    "COBYQA from the centre": partial(cobyqa, from_centre=True),
    "DFO-LS from the centre": partial(dfo_ls, from_centre=True),
}
KINDS = ["one response", "curve", "limits"]


def results_by_batch(problem, seed):
    """Yield a campaign and all of its results without noise, after each batch."""
    campaign = Campaign(problem.bounds, goal=problem.goal, rng=seed)
    rng = np.random.default_rng(seed)
    results = []
    while left := problem.budget - len(results):
        runs = campaign.ask(min(problem.batch_size if results else 2 * problem.d, left))
        new = [problem.simulate(run) for run in runs]
        results += new
        campaign.tell(runs, rng.normal(new, problem.noise) if problem.kind == "noisy" else new)
        yield campaign, results


def measure(name, seed):
    """Return the gap after each run. With noise, there is only that of the campaign's `best`."""
    problem = get_problem(name, seed)
    *_, (campaign, results) = results_by_batch(problem, seed)
    if problem.kind == "noisy":
        results = [problem.simulate(campaign.best)]
    return {"gaps": problem.gaps(results)}


def traces(names, seeds):
    """Return {(method, problem): gaps by seed and run}, over the last gap of Sobol points."""
    found = {key: np.array([*by_seed.values()]) for key, by_seed in recorded().items()}
    for name, scores in over_seeds(measure, names, seeds).items():
        found[OURS, name] = scores["gaps"]
    return {
        (method, name): (gaps / gmean(found["Sobol", name][:, -1])).clip(LEAST_GAP)
        for (method, name), gaps in found.items()
        if name in names
    }


def last_gap(found, method, name):
    return gmean(found[method, name][:, -1])


def ratio(found, peer, name):
    """Return our last gap over a peer's. A seed of BBOB is an instance, so both must have it."""
    theirs = found[peer, name][:, -1]
    ours = found[OURS, name][:, -1]
    shared = min(len(ours), len(theirs)) if name in BBOB_NAMES else None
    return gmean(ours[:shared]) / gmean(theirs[:shared])


def ratio_row(found, label, names):
    cells = []
    for peer in PEERS:
        ratios = [ratio(found, peer, name) for name in names if (peer, name) in found]
        cells.append(f"**{np.median(ratios):.2g}**; {max(ratios):.2g}" if ratios else "")
    return [label, *cells]


def share_of_runs(found, peer, name):
    """Return the share of the runs after which our typical gap is the peer's last one."""
    reached = gmean(found[OURS, name]) <= last_gap(found, peer, name)
    return (reached.argmax() + 1) / len(reached) if reached.any() else np.inf


def show_share(share):
    return f"{share:.2f}" if np.isfinite(share) else "never"


def real(seeds=SEEDS):
    found = traces(list(REAL_PROBLEMS), seeds)
    kinds = {kind: [n for n, p in REAL_PROBLEMS.items() if p.kind == kind] for kind in KINDS}
    unseen = [name for name, problem in REAL_PROBLEMS.items() if not problem.tuned]
    rows = [ratio_row(found, "the three never tuned on", unseen)]
    rows += [ratio_row(found, kind, names) for kind, names in kinds.items()]
    write_table(PAGE, "real", ["", *PEERS], rows)

    rows = []
    for name, problem in REAL_PROBLEMS.items():
        gaps = [last_gap(found, m, name) if (m, name) in found else np.inf for m in [OURS, *PEERS]]
        cells = ["" if gap == np.inf else f"{gap:.2g}" for gap in gaps]
        cells[np.argmin(gaps)] = f"**{min(gaps):.2g}**"
        shares = [
            share_of_runs(found, peer, name) for peer in BAYESIAN_PEERS if (peer, name) in found
        ]
        label = name if problem.tuned else f"{name}, never tuned on"
        rows.append([label, problem.kind, problem.d, *cells, show_share(max(shares))])
    write_table(PAGE, "each", ["", "kind", "d", OURS, *PEERS, "runs to match"], rows)


def runs_to_come_near(name, seed):
    """Return after how many runs, in batches of four, the best is within 1% of the optimum."""
    problem = copy.copy(get_problem(name, seed))
    problem.batch_size = 4
    for _, results in results_by_batch(problem, seed):
        if (is_near := problem.gaps(results) <= 0.01 * abs(problem.best)).any():
            return {"runs": is_near.argmax() + 1}
    return {"runs": np.inf}


def limits(seeds=20):
    names = [n for n in [*REAL_PROBLEMS, *FURTHER_NAMES] if get_problem(n, 0).kind == "limits"]
    found = over_seeds(runs_to_come_near, names, seeds)
    rows = [
        ["runs allowed", *(get_problem(name, 0).budget for name in names)],
        [f"seeds of {seeds} within 1%", *(np.isfinite(found[n]["runs"]).sum() for n in names)],
        ["runs needed, median", *(f"{np.median(found[n]['runs']):.0f}" for n in names)],
    ]
    write_table(PAGE, "limits", ["", *names], rows)


def bbob(seeds=SLOW_SEEDS):
    row = ratio_row(traces(BBOB_NAMES, seeds), "24 functions", BBOB_NAMES)
    write_table(PAGE, "bbob", ["", *PEERS[:-1]], [row[:-1]])


def last_gaps(name, seed):
    """Return our last gap, and that of each local optimiser that suits the problem."""
    kind = get_problem(name, seed).kind
    gaps = {OURS: measure(name, seed)["gaps"][-1]}
    for peer, optimise in LOCAL_PEERS.items():
        if kind != "noisy" and (kind == "curve" or "DFO-LS" not in peer):
            gaps[peer] = gaps_of(optimise, name, seed)[-1]
    return gaps


def further(seeds=SLOW_SEEDS):
    def cell(gaps):
        return f"{np.median(gaps):.2g}" if np.isfinite(np.median(gaps)) else "none"

    methods = [OURS, *LOCAL_PEERS]
    rows = []
    for name, gaps in over_seeds(last_gaps, FURTHER_NAMES, seeds).items():
        problem = get_problem(name, 0)
        label = name if problem.tuned else f"{name}, never tuned on"
        cells = [cell(gaps[method]) if method in gaps else "" for method in methods]
        rows.append([label, f"{problem.d}, {problem.budget}", f"{problem.best:.5g}", *cells])
    write_table(PAGE, "further", ["", "d, runs", "optimum", *methods], rows)


def choice_seconds(problem, seed, count=60):
    """Return our time and GPSampler's to choose a run, after the same `count` runs."""
    import optuna

    campaign = Campaign(problem.bounds, goal=problem.goal, rng=seed)
    campaign.run(problem.simulate, count, verbose=False)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.GPSampler(seed=seed))
    ranges = {
        k: optuna.distributions.FloatDistribution(*ends) for k, ends in problem.bounds.items()
    }
    for row, result in zip(campaign.X.tolist(), campaign.y, strict=True):
        params = dict(zip(ranges, row, strict=True))
        trial = optuna.create_trial(
            params=params, distributions=ranges, value=problem.value(result)
        )
        study.add_trial(trial)
    times = []
    for _ in range(5):
        start = time.perf_counter()
        next_batch(1, problem.bounds, campaign.X, campaign.y, goal=problem.goal, rng=seed)
        middle = time.perf_counter()
        trial = study.ask(ranges)
        times.append([middle - start, time.perf_counter() - middle])
        study.tell(trial, state=optuna.trial.TrialState.FAIL)
    return np.median(times, axis=0)


def speed(seeds=3):
    with threadpool_limits(1):
        times = [choice_seconds(REAL_PROBLEMS["solar farm"], seed) for seed in first_seeds(seeds)]
    ours, theirs = np.mean(times, axis=0)
    row = [f"{ours:.3f}", f"{theirs:.3f}", f"{ours / theirs:.2f}"]
    write_table(PAGE, "speed", [f"{OURS}, seconds", "`GPSampler`, seconds", "ratio"], [row])


if __name__ == "__main__":
    run_tables(real, limits, further, bbob, speed)
