"""Compare this checkout with a commit, on the same problems and seeds.

Each line is the checkout's figure over the commit's, so below 1 is better. It is a geometric mean
over problems and seeds, with its 95% interval. The problems are those of the checkout.
"""

import argparse
import hashlib
import io
import os
import pickle
import subprocess
import sys
import tempfile
import zipfile
from collections import defaultdict
from pathlib import Path

import numpy as np
from cases import MEMORY
from compared import PARTS
from pages import HERE
from running import FIRST_SEED, in_parallel
from scipy.stats import t

ROOT = HERE.parents[1]
CACHE = Path(MEMORY.location, "compare")
SEEDS = 5


def digest(paths):
    """Return a short name that changes whenever one of the files does."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).hexdigest()[:12]


def measure(part, seed, output):
    """Write a part's figures for one seed, from whichever `lattice_sampler` this process imports.

    They are cached under the package's code and the benchmark's. Times are never cached.
    """
    import lattice_sampler

    problems, figures = PARTS[part]()
    package = Path(lattice_sampler.__file__).parent
    modules = [Path(getattr(module, "__file__", None) or "") for module in [*sys.modules.values()]]
    scripts = {path for path in modules if path.parent == HERE and path.name != "compare.py"}
    sources = [*package.rglob("*.py"), *package.rglob("*.json")]
    cached = CACHE / digest(sources) / f"{part} {digest(scripts)} {seed}.pickle"
    if part == "time":
        figures(problems[0], seed)  # The first fit of a process is slower.
        results = [figures(problem, seed) for problem in problems]
    elif cached.exists():
        results = pickle.loads(cached.read_bytes())
    else:
        results = in_parallel(figures, [(problem, seed) for problem in problems])
        cached.parent.mkdir(parents=True, exist_ok=True)
        cached.write_bytes(pickle.dumps(results))
    Path(output).write_bytes(pickle.dumps(results))


def figures_of(source, part, seed):
    """Return {(row, problem): figure} from a new process that imports the package in `source`."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "figures")
        code = f"from compare import measure; measure({part!r}, {seed}, {str(output)!r})"
        path = os.pathsep.join(map(str, [source, HERE]))
        environment = os.environ | {"PYTHONPATH": path}
        subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, check=True)
        results = pickle.loads(output.read_bytes())
    return {key: figure for result in results for key, figure in result.items()}


def summary(logs):
    """Format the mean ratio and its interval, given {problem: a log ratio for each seed}.

    The problems are fixed, so only the scatter between seeds counts as uncertainty.
    """
    table = np.array(list(logs.values()))
    problems, seeds = table.shape
    text = f"{np.exp(table.mean()):.3f}"
    if seeds > 1:
        variance = table.var(axis=1, ddof=1).mean() / table.size
        half = t.ppf(0.975, problems * (seeds - 1)) * np.sqrt(variance)
        text += f" ({np.exp(table.mean() - half):.3f} to {np.exp(table.mean() + half):.3f})"
    worst = max(logs, key=lambda problem: np.mean(logs[problem]))
    return f"{text}  worst: {worst}, {np.exp(np.mean(logs[worst])):.2f}"


def compare(part, other, seeds):
    """Print a line for each of a part's rows."""
    rows = defaultdict(lambda: defaultdict(list))
    # The two take turns, so that a change in the machine's speed affects both.
    for seed in seeds:
        theirs = figures_of(other, part, seed)
        if not theirs:
            print(f"{part:12}The commit does not have this feature.")
            return
        for (row, problem), figure in figures_of(ROOT, part, seed).items():
            rows[row][problem].append(np.log(figure / theirs[row, problem]))
    for row, logs in rows.items():
        print(f"{part:12}{row:30}{summary(logs)}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", help="anything that git takes for one, such as a hash or HEAD")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--seeds", type=int, default=SEEDS, help=f"how many; by default {SEEDS}")
    parser.add_argument(
        "--first-seed", type=int, default=FIRST_SEED, help=f"tune only below {FIRST_SEED}"
    )
    arguments = parser.parse_args()
    if unknown := [part for part in arguments.parts if part not in PARTS]:
        parser.error(f"{unknown[0]!r} is not one of {', '.join(PARTS)}")
    if arguments.seeds < 1:
        parser.error(f"--seeds must be at least 1, got {arguments.seeds}")
    command = ["git", "archive", "--format=zip", arguments.commit, "lattice_sampler"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True)
    if archive.returncode:
        parser.error(f"git cannot read {arguments.commit!r}: {archive.stderr.decode().strip()}")
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    with tempfile.TemporaryDirectory() as other:
        zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(other)
        for part in arguments.parts or PARTS:
            compare(part, other, seeds)


if __name__ == "__main__":
    main()
