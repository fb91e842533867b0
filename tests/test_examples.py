"""Run every example, and every block of Python in the README and the manual."""

import importlib
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from lattice_sampler import DensestPackingSampler

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    return importlib.import_module


def test_borehole(example):
    errors = example("borehole").main(seeds=1)
    first, second = errors["DensestPackingSampler"]
    assert len(errors) == 3
    assert second < first < 1  # The flow's standard deviation is 45.


def test_active_learning(example, tmp_path):
    curves = example("active_learning").main(tmp_path / "curves.png", seeds=3)
    pyplot.close("all")
    assert min(curves, key=lambda rule: curves[rule].sum()) == "select_points"
    assert (tmp_path / "curves.png").exists()


def test_constrained_study(example):
    study = example("constrained_study")
    new, (before, after) = study.main()
    assert study.light_enough(new).all()
    assert after < before / 2


def test_hyperparameter_search(example):
    assert example("hyperparameter_search").main().best_score_ > 0.97


def test_parallel_campaign(example, capsys):
    rows = example("parallel_campaign").main()
    whole = DensestPackingSampler(3, design_size=120, rng=0).random(160)
    assert_allclose(rows[:, :3], (2 * whole - 1) * np.pi)
    assert "3 chunks saved, 5 to run" in capsys.readouterr().out


def python_blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("page", list(filter(python_blocks, PAGES)), ids=lambda page: page.name)
def test_code_in_the_docs_prints_what_it_says(page, tmp_path, monkeypatch, capsys):
    """A comment after a call to print is the line that it prints."""
    monkeypatch.chdir(tmp_path)
    code = "\n".join(python_blocks(page))
    exec(code, {})
    pyplot.close("all")
    assert capsys.readouterr().out.splitlines() == re.findall(r"^print\(.*\)  # (.*)", code, re.M)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
