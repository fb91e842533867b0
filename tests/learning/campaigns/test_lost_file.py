"""A campaign never forgets runs that it holds, whatever becomes of its file."""

import errno
import os
import pickle

import pytest
from numpy.testing import assert_array_equal

from lattice_sampler import Campaign

pytestmark = pytest.mark.usefixtures("quick_choices")

BOUNDS = {"a": (0, 1), "b": (1, 3)}


def total(run):
    return run["a"] + run["b"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.jsonl"


@pytest.fixture
def campaign(path):
    return Campaign(BOUNDS, path, rng=0).run(total, 8, verbose=False)


def new_study(count, rng):
    def replace(path):
        path.unlink()
        Campaign(BOUNDS, path, rng=rng).run(lambda run: -total(run), count, verbose=False)

    return replace


def cut_last_line(path):
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:-1]))


@pytest.mark.parametrize(
    "replace",
    [new_study(0, 1), new_study(12, 1), new_study(8, 0), cut_last_line, lambda p: p.write_text("")],
    ids=["empty", "larger", "same seed", "backup", "blank"],
)
def test_runs_that_the_file_lacks_stay_readable_and_out_of_it(replace, campaign, path):
    y, stored = campaign.y, pickle.dumps(campaign)
    replace(path)
    data = path.read_bytes()
    for load in (lambda: campaign, lambda: pickle.loads(stored)):
        with pytest.warns(UserWarning, match="lacks . of this campaign's runs.*To save them"):
            assert_array_equal((old := load()).y, y)
        with pytest.warns(UserWarning, match="only in memory"):
            old.tell([[0, 2]], [9])
        assert old.y.tolist() == [*y, 9]
    assert path.read_bytes() == data
    new = Campaign(BOUNDS, path.with_name("saved"))
    new.tell(old.X, old.y)
    assert_array_equal(new.y, old.y)


def test_runs_stay_readable_beside_a_study_of_other_factors(campaign, path):
    y, stored = campaign.y, pickle.dumps(campaign)
    path.unlink()
    Campaign({"c": (0, 1)}, path)
    for load in (lambda: campaign, lambda: pickle.loads(stored)):
        with pytest.warns(UserWarning, match="still shows the runs"):
            assert_array_equal(load().y, y)
    with pytest.raises(ValueError, match="bounds has the factors"):
        campaign.tell([[0, 2]], [9])


@pytest.mark.parametrize("is_pickled", [False, True])
def test_a_missing_file_is_written_again(is_pickled, campaign, path):
    pending, y = campaign.ask(1), campaign.y
    path.unlink()
    if is_pickled:
        with pytest.warns(UserWarning, match="writes the file again"):
            campaign = pickle.loads(pickle.dumps(campaign))
    with pytest.warns(UserWarning, match="written again"):
        campaign.tell(pending, [9])
    assert Campaign(BOUNDS, path).y.tolist() == [*y, 9]


def test_a_pickle_on_a_machine_without_the_folder_goes_on_in_memory(campaign, path):
    stored = pickle.dumps(campaign)
    path.unlink(), path.parent.rmdir()
    with pytest.warns(UserWarning, match="only in memory. To save them"):
        twin = pickle.loads(stored)
    assert len(twin.run(total, 9, verbose=False).y) == 9


def test_later_changes_to_the_file_are_followed(campaign, path):
    stored, first = pickle.dumps(campaign), campaign.y[0]
    path.write_text(path.read_text().replace(f'"y": {first}', '"y": 7'))
    other = Campaign(BOUNDS, path).drop(2)
    other.tell({"id": 3, "a": 0, "b": 1}, 5)
    for twin in (campaign, pickle.loads(stored)):
        assert twin.y[:2].tolist() == [7, 5]


def test_a_pickle_keeps_a_result_that_a_full_disk_left_unwritten(campaign, path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "full")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="could not be written"):
        campaign.run(lambda run: patch.setattr(os, "fsync", full) or 42, 9, verbose=False)
    twin = pickle.loads(pickle.dumps(campaign))
    assert (twin.y[-1], len(Campaign(BOUNDS, path).y)) == (42, 8)
    twin.run(lambda run: pytest.fail("it was made again"), 9, verbose=False)
    assert Campaign(BOUNDS, path).y[-1] == 42


def test_a_finished_campaign_runs_on_a_read_only_file(campaign, path, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "read-only")

    # Permissions would not stop an administrator.
    monkeypatch.setattr(
        "lattice_sampler._learning.campaigns.storage.journal._open_existing", refuse
    )
    archived, calls = Campaign(BOUNDS, path), []
    assert_array_equal(archived.run(calls.append, 8, verbose=False).y, campaign.y)
    with pytest.raises(PermissionError):
        archived.run(calls.append, 9, verbose=False)
    assert calls == []
