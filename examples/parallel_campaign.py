"""A campaign on four workers, with a simulator that is slow and fails, stopped and extended.

Pass ``--dask`` to run it on a local Dask cluster, which needs ``dask[distributed]``.
"""

import math
import sys
import tempfile
import time
from pathlib import Path

from lattice_sampler import Campaign

BOUNDS = {"load": (1, 5), "span": (2, 4), "depth": (0.1, 0.3)}
WORKERS = 4


def simulate(run):
    """Return a beam's sag and stress. Deep beams take ten times as long as shallow ones."""
    load, span, depth = run["load"], run["span"], run["depth"]
    time.sleep(0.02 * 10 ** (5 * depth - 0.5))
    if span / depth > 28:
        raise RuntimeError("the beam buckled, and the solver did not converge")
    return {"sag": load * span**3 / (4e4 * depth**3), "stress": math.hypot(span / depth, 2) * load}


def main(executor=None):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "runs.jsonl")
        Campaign(BOUNDS, path, rng=0).run(simulate, 20, workers=WORKERS, executor=executor)
        # Another day, in another process: the file has every run, so only 20 more are made.
        campaign = Campaign(BOUNDS, path, rng=0)
        campaign.run(simulate, 40, workers=WORKERS, executor=executor)
    run = {"load": 3, "span": 3, "depth": 0.2}
    sag, stress = campaign.model.predict(run)[0]
    print(f"At {run}: sag {sag:.3f} and stress {stress:.1f}")
    print("The simulator gives: sag {sag:.3f} and stress {stress:.1f}".format(**simulate(run)))
    return campaign


if __name__ == "__main__":
    if "--dask" in sys.argv:
        from dask.distributed import Client

        local = {"host": "127.0.0.1", "dashboard_address": None}
        with Client(n_workers=WORKERS, threads_per_worker=1, **local) as client:
            main(client.get_executor())
    else:
        main()
