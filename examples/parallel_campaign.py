"""One campaign on the Ishigami function, split over workers, stopped and resumed.

Pass ``--dask`` to run it on a local Dask cluster, which needs ``dask[distributed]``.
"""

import sys
import tempfile
from pathlib import Path

import joblib
import numpy as np

from lattice_sampler import DensestPackingSampler, DesignScaler

DESIGN_SIZE, CHUNK, SEED = 120, 20, 0


def ishigami(X):
    a, b, c = X.T
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


def run_chunk(start):
    """Every worker rebuilds the same sequence, and skips to its own rows."""
    sampler = DensestPackingSampler(3, design_size=DESIGN_SIZE, rng=SEED)
    X = DesignScaler((-np.pi, np.pi)).fit_transform(sampler.fast_forward(start).random(CHUNK))
    return start, np.column_stack([X, ishigami(X)])


def run_campaign(folder, total):
    """Run the chunks that are not yet saved, and return all rows up to `total`."""
    files = {start: Path(folder, f"{start}.npy") for start in range(0, total, CHUNK)}
    jobs = [joblib.delayed(run_chunk)(start) for start in files if not files[start].exists()]
    print(f"{len(files) - len(jobs)} chunks saved, {len(jobs)} to run")
    for start, rows in joblib.Parallel(n_jobs=2, return_as="generator_unordered")(jobs):
        # Renaming is atomic, so a stop never leaves half a chunk.
        np.save(partial := Path(folder, "partial.npy"), rows)
        partial.replace(files[start])
    return np.vstack([np.load(file) for file in files.values()])


def main():
    with tempfile.TemporaryDirectory() as folder:
        run_campaign(folder, 60)  # Stopped halfway through the design...
        rows = run_campaign(folder, 160)  # ...then resumed, and run on into its gaps.
    print(f"{len(rows)} runs, mean response {rows[:, -1].mean():.2f} (exactly: 3.5)")
    return rows


if __name__ == "__main__":
    if "--dask" in sys.argv:
        from dask.distributed import Client

        with Client(n_workers=2, dashboard_address=None), joblib.parallel_config(backend="dask"):
            main()
    else:
        main()
