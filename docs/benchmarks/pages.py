"""Write tables and figures into the pages beside this file."""

import re
from pathlib import Path

HERE = Path(__file__).parent


def write_table(page, name, header, rows):
    """Replace the table between a page's two ``<!-- name -->`` marks, and print it."""
    lines = [header, ["---"] * len(header), *rows]
    table = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
    print(f"\n{name}\n{table}", flush=True)
    path, mark = HERE / page, f"<!-- {name} -->"
    text, found = re.subn(
        f"{mark}.*?{mark}",
        lambda _: f"{mark}\n{table}\n{mark}",
        path.read_text(encoding="utf-8"),
        flags=re.DOTALL,
    )
    if found != 1:
        raise ValueError(f"{page} must hold one pair of {mark} marks.")
    path.write_text(text, encoding="utf-8")


def save_figure(figure, name):
    figure.savefig(HERE / name, dpi=100)
