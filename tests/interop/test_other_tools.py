"""Run each recipe of docs/other-tools.md against the real package. Needs the interop group."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

PAGE = (Path(__file__).parents[2] / "docs" / "other-tools.md").read_text(encoding="utf-8")
SETUP, *SECTIONS = PAGE.split("\n## ")


@pytest.mark.parametrize("section", SECTIONS, ids=lambda section: section.splitlines()[0])
def test_the_tool_evaluates_our_rows_first(section, run_markdown):
    names, seen = {}, []
    run_markdown(SETUP, names)
    simulate = names["simulate"]
    names["simulate"] = lambda X: seen.append(np.array(X, dtype=float)) or simulate(X)
    printed, promised = run_markdown(section, names)
    assert promised
    assert printed == promised
    assert_allclose(np.vstack(seen)[: len(names["X"])], names["X"], rtol=1e-12)
