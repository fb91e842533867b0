"""No printing ends a call, whatever the console can encode."""

import io
import sys

import pytest

from lattice_sampler import Campaign


@pytest.mark.parametrize(
    ("encoding", "shown"), [("ascii", "R2"), ("cp932", "R2"), ("cp1252", "R²")]
)
def test_a_narrow_console(encoding, shown, tmp_path, monkeypatch):
    path, bounds = tmp_path / "Łukasz.jsonl", {"Łoad": (0, 1)}
    Campaign(bounds, path).tell([[k / 7] for k in range(8)], range(8))
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), encoding))
    campaign = Campaign(bounds, path).run(len, 8)
    print(campaign, campaign.model.sensitivity(), flush=True)
    text = console.buffer.getvalue().decode(encoding)
    assert (text.count(r"\u0141"), shown in text) == (3, True)


def test_a_closed_console(monkeypatch):
    monkeypatch.setattr(sys, "stdout", console := io.StringIO())
    console.close()
    assert len(Campaign({"a": (0, 1)}).run(len, 2).y) == 2
