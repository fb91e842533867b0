"""Choose a script's tables on the command line, and spread its jobs over the cores."""

import argparse
import csv
import inspect
import itertools

import numpy as np
from joblib import Parallel, delayed, parallel_config

# No constant was tuned on seeds from here up.
FIRST_SEED = 100


def first_seeds(count):
    return range(FIRST_SEED, FIRST_SEED + count)


def in_parallel(function, jobs):
    """Return the function's result for each tuple of arguments, with one BLAS thread a job."""
    with parallel_config("loky", inner_max_num_threads=1):
        return Parallel(n_jobs=-1, verbose=1)(delayed(function)(*job) for job in jobs)


def record(function, jobs, path, header):
    """Append each job's row to a CSV file as soon as it ends, so that a long run can resume."""

    def append(row):
        with open(path, "a", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerow(row)

    if not path.exists():
        append(header)
    with parallel_config("loky", inner_max_num_threads=1):
        parallel = Parallel(n_jobs=-1, batch_size=1, return_as="generator_unordered")
        for row in parallel(delayed(function)(*job) for job in jobs):
            append(row)


def over_seeds(measure, problems, seeds):
    """Call `measure(problem, seed)`, which returns a dict, for each problem and seed.

    The result maps each problem, and then each key, to an array with a value for each seed.
    """
    results = iter(in_parallel(measure, itertools.product(problems, first_seeds(seeds))))
    by_problem = {problem: list(itertools.islice(results, seeds)) for problem in problems}
    return {
        problem: {key: np.array([row[key] for row in rows]) for key in rows[0]}
        for problem, rows in by_problem.items()
    }


def run_tables(*functions):
    """Call the functions that the command line names, or else all of them."""
    by_name = {function.__name__: function for function in functions}
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(by_name)}; by default all")
    parser.add_argument("--seeds", type=int, help="how many seeds, where a table has a choice")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in by_name]:
        parser.error(f"{unknown[0]!r} is not one of {', '.join(by_name)}")
    for name in arguments.names or by_name:
        if arguments.seeds and "seeds" in inspect.signature(by_name[name]).parameters:
            by_name[name](seeds=arguments.seeds)
        else:
            by_name[name]()
