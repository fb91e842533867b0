"""Run every example, and every block of Python in the README and the manual."""

import importlib
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import optimize, stats

import lattice_sampler

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    return importlib.import_module


@pytest.mark.slow
def test_borehole(example, capsys):
    needed = example("borehole").main(seeds=1)
    assert needed > 2 * 80
    printed = capsys.readouterr().out
    assert re.search(r"least distance +0\.818", printed)  # sqrt(2) * 80 ** (-1 / 8)
    ours, *peers = map(float, re.search(r"of the mean +(\S+) +(\S+) +(\S+)", printed).groups())
    assert ours < min(peers)
    assert f"{needed:.0f} runs to match these 80" in printed
    assert re.search(r"total \(95%\)\nradius +0\.8[23]", printed)


@pytest.mark.slow
def test_active_learning(example, tmp_path):
    curves = example("active_learning").main(tmp_path / "curves.png", seeds=3)
    pyplot.close("all")
    errors = {rule: stats.gmean(curve[1:]) for rule, curve in curves.items()}
    assert min(errors, key=errors.get) == "next_batch"
    assert errors["select_points"] < errors["top-k"]
    assert (tmp_path / "curves.png").exists()


@pytest.mark.slow
def test_calibration(example, tmp_path):
    study = example("calibration")
    best = study.main(tmp_path / "fit.png")
    pyplot.close("all")
    least = optimize.least_squares(
        lambda x: study.simulate(dict(zip(study.BOUNDS, x, strict=True))) - study.MEASURED,
        list(study.TRUTH.values()),
    )
    assert study.misfit(study.simulate(best)[None]) < 1.05 * 2 * least.cost
    assert (tmp_path / "fit.png").exists()


@pytest.mark.slow
def test_reliability(example):
    result = example("reliability").main()
    low, high = result.above_interval
    assert 0.7 * result.above < low < high < 1.3 * result.above < 1e-3


def test_constrained_study(example):
    study = example("constrained_study")
    new, (before, after) = study.main()
    assert study.light_enough(new).all()
    assert after < before / 2


@pytest.mark.slow
def test_hyperparameter_search(example):
    assert example("hyperparameter_search").main().best_score_ > 0.97


@pytest.mark.slow
def test_parallel_campaign(example, capsys):
    campaign = example("parallel_campaign").main()
    _, span, depth = campaign.X.T
    assert len(np.unique(campaign.X, axis=0)) == 40
    assert list(np.isnan(campaign.y[:, 0])) == list(span / depth > 28)
    assert_allclose(campaign.model.predict([[3, 3, 0.2]]), [[0.2531, 45.4]], rtol=0.1)
    assert "40/40 runs ended" in capsys.readouterr().out


# The recipes for other tools need those tools, and have their own tests.
RUN = [
    pytest.param(page, marks=[] if page.stem == "README" else pytest.mark.slow)
    for page in PAGES
    if "```python" in page.read_text("utf-8") and page.stem != "other-tools"
]


@pytest.mark.parametrize("page", RUN, ids=lambda page: page.name)
def test_code_in_the_docs_prints_what_it_says(page, run_markdown):
    printed, promised = run_markdown(page.read_text(encoding="utf-8"))
    assert printed == promised


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_index_lists_every_public_name():
    listed = re.findall(r"^\| `([\w.]+)` \|", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    modules = ["lattices", "metrics", "plot"]
    public = set(lattice_sampler.__all__) - set(modules)
    for module in modules:
        public |= {f"{module}.{name}" for name in getattr(lattice_sampler, module).__all__}
    assert set(listed) == public
