"""Bound the work of a descent, and say when that leaves it unfinished."""

from lattice_sampler._common.progress import warn

# Pairs of rows are held at once, and the variance needs their matrix inverted.
MAX_MOVED_ROWS = {"imse": 2048, "maxpro": 4096}
# With a smaller share of its steps a descent has less than its documented gain,
FULL_GAIN_SHARE = 0.3
# and below this share it does more harm than good.
USEFUL_SHARE = 0.08


def affordable_steps(name: str, rows: int, d: int, wanted: int, affordable: float) -> int:
    """Return how many steps to take, which may be none; warn if they are too few."""
    steps = min(wanted, int(affordable))
    subject = f"optimization={name!r} is too much work for {rows:,} points in {d} dimensions"
    if rows > MAX_MOVED_ROWS[name] or steps < USEFUL_SHARE * wanted:
        warn(f"{subject}, so the points are spread out but not optimised.")
        return 0
    if steps < FULL_GAIN_SHARE * wanted:
        warn(f"{subject}, so it takes only {steps} of its {wanted} steps.")
    return steps
