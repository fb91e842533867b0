"""The order of parts in docs/architecture.md is the order of imports."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_a_part_imports_only_those_above_it_or_beside_it():
    table = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.M)
    rank = {name: k for k, row in enumerate(table) for name in re.findall(r"`(\w+)", row)}
    for path in (ROOT / "lattice_sampler").rglob("*.py"):
        part = path.relative_to(ROOT).parts[1].removesuffix(".py")
        imported = re.findall(
            r"^from lattice_sampler(?:\.| import )(\w+)", path.read_text("utf-8"), re.M
        )
        if part != "__init__":
            assert [name for name in imported if rank[name] > rank[part]] == [], path
