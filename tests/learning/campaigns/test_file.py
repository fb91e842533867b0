"""A campaign's file: its format, damage, failing writes, kills, and a second writer."""

import codecs
import datetime
import enum
import errno
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lattice_sampler import Campaign, Categorical, Surrogate
from lattice_sampler._learning.campaigns.storage import lock

BOUNDS = {"a": (0, 1), "b": (1, 3)}
STORED = Path(__file__).parents[2] / "stored"
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


@pytest.fixture
def path(tmp_path):
    """A file of a header and three runs."""
    Campaign(BOUNDS, tmp_path / "runs.jsonl").tell([[0, 1], [0.5, 2], [1, 3]], [1, 2, 3])
    return tmp_path / "runs.jsonl"


def test_the_first_format_opens_whole(tmp_path):
    bounds = {"load": (1, 5), "bolts": range(2, 9), "mesh": Categorical(["grobé", None, (8, 8)])}
    campaign = Campaign(bounds, shutil.copy(STORED / "campaign_1.jsonl", tmp_path))
    assert campaign.X.tolist() == [
        [2.5, 4, "grobé"],
        [4.0, 8, None],
        [1.25, 2, (8, 8)],
        [3.0, 5, None],
    ]
    assert_array_equal(campaign.y, [[10.5, 0.25], [32, np.nan], [2.5, 1], [np.nan, np.nan]])
    frame = campaign.to_frame()
    assert list(frame["status"]) == ["done", "failed", "done", "pending", "failed", "queued"]
    assert list(frame["id"]) == [1, 2, 3, 4, 5, 7]
    assert (frame["seconds"][4], frame["message"][4]) == (12.5, "RuntimeError: no convergence")
    campaign.run(lambda run: {"stress": 1, "sag": 2}, 5)
    assert campaign.X[-1].tolist() == [1.75, 7, "grobé"]


def test_the_first_format_is_continued_with_what_is_new(tmp_path):
    bounds = {"load": (1, 5), "bolts": range(2, 9), "mesh": Categorical(["grobé", None, (8, 8)])}
    path = shutil.copy(STORED / "campaign_1.jsonl", tmp_path)
    Campaign(bounds, path).drop(5).tell({"id": 3}, {"life": 7})
    expected = [[10.5, 0.25, np.nan], [32, np.nan, np.nan], [2.5, 1, 7]]
    assert_array_equal(Campaign(bounds, path).y, expected)


@pytest.mark.parametrize("sort_keys", [False, True])
def test_the_second_format_opens_whole(sort_keys, tmp_path):
    bounds = {"load": (1, 5), "span": (2, 4)}
    with open(STORED / "campaign_2.jsonl") as stored, open(tmp_path / "runs", "w") as copy:
        for line in stored:
            print(json.dumps(json.loads(line), sort_keys=sort_keys), file=copy)
    campaign = Campaign(bounds, tmp_path / "runs")
    frame = campaign.to_frame()
    assert list(frame["id"]) == [1, 2, 3, 5, 6, 7]
    assert list(frame["status"]) == ["done", "done", "done", "queued", "failed", "done"]
    assert_array_equal(frame["sag"], [8, 54, 81, 40, np.nan, 27])
    assert_array_equal(frame["life"], [np.nan, np.nan, 900, np.nan, np.nan, 700])
    with pytest.warns(UserWarning, match="skipped"):
        campaign.tell({"load": 4, "span": 2}, {"sag": 32})  # The run that was dropped.
    assert len(campaign.y) == 5
    campaign.tell({"id": 7}, {"life": 800})
    written = json.loads((tmp_path / "runs").read_text().splitlines()[-1])
    assert written["y_unit"] == {"sag": "millimeter", "life": None}
    assert written["x_unit"] == {"span": "meter"}


def test_the_stored_order_of_responses_holds_for_older_lines_too(tmp_path):
    path = shutil.copy(STORED / "campaign_2_ordered.jsonl", tmp_path)
    assert Campaign({"load": (1, 5), "span": (2, 4)}, path).y.tolist() == [[150, 9], [250, 5]]


def test_sorting_the_keys_moves_no_response(tmp_path):
    path = tmp_path / "runs"
    campaign = Campaign(BOUNDS, path, goal=[(None, 200), "min"])
    campaign.tell([[0, 1], [1, 2], [1, 3]], {"stress": [150, 190, 250], "mass": [9, 7, 5]})
    campaign.tell({"id": 3}, {"life": 4})
    lines = map(json.loads, path.read_text().splitlines())
    (tmp_path / "sorted").write_text("\n".join(json.dumps(f, sort_keys=True) for f in lines))
    reopened = Campaign(BOUNDS, tmp_path / "sorted", goal=[(None, 200), "min"])
    assert_array_equal(reopened.y, [[150, 9, np.nan], [190, 7, np.nan], [250, 5, 4]])
    assert reopened.best["id"] == 2


def test_resuming_is_announced_once(path, capsys, caplog):
    campaign = Campaign(BOUNDS, path)
    campaign.run(len, 3).run(len, 3)
    assert capsys.readouterr().out.count(f"Resuming with 3 runs from {path}.") == 1
    Campaign(BOUNDS, path).run(len, 2, verbose=False)
    assert capsys.readouterr().out == ""
    (logged,) = caplog.records
    assert (logged.levelname, f"3 runs from {path}" in logged.message) == ("WARNING", True)


@pytest.mark.parametrize("mend", ["the next write", "by hand"])
def test_results_that_cannot_be_written_are_kept(mend, path, monkeypatch, quick_choices):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def simulate(run, key):
        patch.setattr(os, "fsync", full)
        together.wait(50)
        return 1000 + key

    campaign, together = Campaign(BOUNDS, path), threading.Barrier(8)
    with (
        monkeypatch.context() as patch,
        ThreadPoolExecutor(8) as threads,
        pytest.raises(OSError, match=re.escape(str(path))) as raised,
    ):
        campaign.run(simulate, 30, workers=8, executor=threads, pass_id=True, verbose=False)
    expected = [1, 2, 3, *range(1004, 1012)]
    assert raised.value.errno == errno.ENOSPC
    assert campaign.y.tolist() == expected
    assert len(Campaign(BOUNDS, path).y) == 3
    if mend == "by hand":
        with open(path, "a") as file:
            file.write(str(raised.value).partition("\n")[2])
    else:
        campaign.ask(1)
    assert Campaign(BOUNDS, path).y.tolist() == expected


def test_lines_are_only_added_and_are_plain_json(path):
    before = path.read_bytes()
    Campaign(BOUNDS, path).tell({"id": 2, "a": 0.25, "b": 2}, np.nan)
    assert path.read_bytes().startswith(before)
    lines = list(map(json.loads, path.read_text().splitlines()))
    assert lines[0] == {"lattice_sampler": "campaign", "format": 2, "factors": ["a", "b"]}
    assert lines[1] == {"id": 1, "status": "done", "x": {"a": 0, "b": 1}, "y": 1}
    assert (lines[4]["status"], lines[4]["x"]) == ("failed", {"a": 0.25, "b": 2})


def odd_levels():
    colour = enum.StrEnum("Colour", ["RED"])
    return [
        *(None, True, 1, 2.5, "1", "", "nan", "é\n\u2028", 2**70, np.inf, 1j, b"x", (1, 2), [1, 2]),
        *({"repr": "x"}, frozenset("abc"), datetime.date(2026, 1, 2), Decimal("0.1"), Path("p")),
        *(colour.RED, np.sin, len, int, object(), object(), lambda: 1, lambda: 2),
    ]


@pytest.mark.parametrize(
    "levels", [odd_levels, lambda: [1, 2.0, Fraction(1, 3)], lambda: [True, False], lambda: [3, 1]]
)
def test_every_level_comes_back_as_it_was(levels, tmp_path):
    first, second = levels(), levels()
    campaign = Campaign({"k": Categorical(first)}, tmp_path / "runs", rng=0)
    asked = campaign.ask(len(first))
    campaign.tell(asked, range(len(first)))
    places = [[repr(level) for level in first].index(repr(run["k"])) for run in asked]
    assert sorted(places) == list(range(len(first)))
    back = Campaign({"k": Categorical(second)}, tmp_path / "runs").to_frame()["k"].tolist()
    assert [(type(v), v) for v in back] == [(type(second[k]), second[k]) for k in places]


def test_changed_ranges_keep_old_runs_and_drop_queued_ones_outside(tmp_path):
    def three_runs(run):
        if next(calls) == 3:
            raise KeyboardInterrupt
        return run["a"]

    path, calls = tmp_path / "runs", iter(range(9))
    first = Campaign({"a": (0, 1), "k": Categorical(["p", "q", (1, 2), None])}, path, rng=0)
    with pytest.raises(KeyboardInterrupt):
        first.run(three_runs, 30)
    old = first.X[:, 0].tolist()
    second = Campaign({"k": ["q", "p"], "a": (0.5, 2)}, path, constraint=lambda X: X["a"] > 0.75)
    with pytest.warns(UserWarning, match="of the 3 runs in .*runs lie outside the bounds"):
        second.run(lambda run: run["a"], 5, verbose=False)
    assert second.X[:3, 1].tolist() == old
    assert all(k in ("p", "q") and a > 0.75 for k, a in second.X[3:])


def test_other_factors_are_refused(path):
    with pytest.raises(
        ValueError, match=r"bounds has the factors \['a', 'c'\], but .* \['a', 'b'\]"
    ):
        Campaign({"a": (0, 1), "c": (1, 3)}, path)


def test_a_file_cut_at_any_byte_keeps_its_whole_lines(path):
    data = path.read_bytes()
    for size in range(len(data)):
        path.write_bytes(data[:size])
        whole = max(data[: size + 1].count(b"\n") - 1, 0)
        Campaign(BOUNDS, path).tell([[0, 2]], [9])
        assert Campaign(BOUNDS, path).y.tolist() == [*range(1, whole + 1), 9]


@pytest.mark.parametrize(
    "edit",
    [
        lambda data: codecs.BOM_UTF8 + data.replace(b"\n", b"\r\n"),
        lambda data: b"\n" + data.replace(b"\n", b" \n\n"),
        lambda data: data + b"\0" * 50,
        lambda data: data.replace(b'"y": 2.0', b'"y": 2.0, "remarks": "cracked"'),
        lambda data: data + '{"id": 4, "message": "é'.encode()[:-1],
    ],
)
def test_what_editors_and_power_cuts_leave_is_read(edit, path):
    path.write_bytes(edit(path.read_bytes()))
    Campaign(BOUNDS, path).tell([[0, 2]], [4])
    assert Campaign(BOUNDS, path).y.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'"y": 2.0}', b'"y": 2', "line 3.*not valid JSON"),
        (b'"y": 3.0}', b'"y": 3', "line 4.*not valid JSON"),
        (b'"y": 2.0', b'"y": "2"', "line 3.*y is '2'"),
        (b'"y": 2.0', b'"y": NaN', "line 3.*y is nan"),
        (b', "y": 2.0', b"", "line 3.*lacks y"),
        (b'"y": 2.0', b'"y": [1, 2]', "line 3.*number of responses"),
        (b'"y": 2.0', b'"z": 2.0', "line 3.*lacks y"),
        (b'"y": 2.0', b'"y": 2.0, "y_order": 3', "line 3.*y_order is 3"),
        (b'"id": 2', b'"id": "2"', "line 3.*id is"),
        (b'"a": 0.5', b'"a": "\xe9"', "line 3.*not UTF-8"),
        (b'"a": 0.5', b'"a": null', "line 3.*the factor 'a' is None"),
        (b'"a": 0.5, ', b"", "line 3.*x is"),
        (b'2, "status": "done"', b'2, "status": "dome"', "line 3.*status is"),
        (b'"format": 2', b'"format": 3', "format 3.*Upgrade"),
        (b'"format": 2', b'"format', "line 1"),
    ],
)
def test_damage_is_refused_by_its_line(old, new, message, path):
    opened = Campaign(BOUNDS, path)
    path.write_bytes(damaged := path.read_bytes().replace(old, new) + b" ")
    for call in (lambda: Campaign(BOUNDS, path), lambda: opened.tell([[0, 2]], [4])):
        with pytest.raises(ValueError, match=message):
            call()
    assert path.read_bytes() == damaged


@pytest.mark.parametrize(
    "data",
    [b"a,b\n1,2\n", b"notes", b'{"a": 1}', b'{"a": [', b"[]\n", b"\0\0", "{}".encode("utf-16")],
)
def test_another_kind_of_file_is_left_untouched(data, tmp_path):
    (path := tmp_path / "other").write_bytes(data)
    with pytest.raises(ValueError, match="is not a campaign's file"):
        Campaign(BOUNDS, path)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (data, [path])


def test_opening_many_runs_fits_nothing(tmp_path, monkeypatch):
    monkeypatch.delattr(Surrogate, "fit")
    X = np.random.default_rng(0).uniform([0, 1], [1, 3], (5001, 2))
    Campaign(BOUNDS, tmp_path / "runs").tell(X, X[:, 0])
    campaign = Campaign(BOUNDS, tmp_path / "runs").run(len, 5000)
    assert_array_equal(campaign.X, X)
    with pytest.raises(ValueError, match="the limit is 5,000"):
        campaign.ask(1)


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "full"), KeyboardInterrupt()])
@pytest.mark.slow
def test_a_failing_write_leaves_the_file_and_the_object_as_they_were(error, path, monkeypatch):
    def fail(_):
        raise error

    campaign, before = Campaign(BOUNDS, path), path.read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fail)
        for call in (
            campaign.ask,
            lambda n: campaign.tell([[0, 2]], [n]),
            lambda n: campaign.run(len, n),
        ):
            with pytest.raises(type(error)):
                call(4)
            assert (path.read_bytes(), len(campaign.to_frame())) == (before, 3)
    assert campaign.ask(1)[0]["id"] == 4


def test_a_file_that_is_replaced_in_mid_run_is_not_written_blindly(path):
    def replace(run):
        os.replace(shutil.copy(path, f"{path}.new"), path)
        return 1

    with pytest.raises(OSError, match="changed by another program"):
        Campaign(BOUNDS, path).run(replace, 5)


def test_a_simulator_may_change_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Campaign(BOUNDS, "runs").run(lambda run: os.chdir("..") or 1, 2)
    assert len(Campaign(BOUNDS, tmp_path / "runs").y) == 2


def test_during_a_run_others_can_read_and_are_refused_writing(path, monkeypatch):
    def simulate(run):
        other = Campaign(BOUNDS, path)
        for writer in (other, campaign):
            with pytest.raises(TimeoutError):
                writer.tell([[0, 2]], [9])
        return len(other.y)

    monkeypatch.setattr(lock, "WAIT_SECONDS", 0.05)
    campaign = Campaign(BOUNDS, path)
    assert campaign.run(simulate, 5).y.tolist() == [1, 2, 3, 3, 4]


def test_writers_take_turns(path):
    def tell(first):
        campaign = Campaign(BOUNDS, path)
        for y in range(first, first + 20):
            campaign.tell([[0, 2]], [y])

    threads = [threading.Thread(target=tell, args=[first]) for first in (4, 24, 44)]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, threads))
    assert sorted(Campaign(BOUNDS, path).y) == list(range(1, 64))


def test_a_disk_without_locks_is_used_with_a_warning(path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(lock, "_set_lock", unsupported)
    with pytest.warns(UserWarning, match="without locks"):
        Campaign(BOUNDS, path).tell([[0, 2]], [4])
    assert len(Campaign(BOUNDS, path).y) == 4


def start(script, folder):
    """Start a script in a process group of its own. Its simulator logs each call."""
    head = f"""
        import os, signal, time
        from lattice_sampler import Campaign
        signal.signal(signal.SIGINT, signal.default_int_handler)
        def simulate(run):
            with open("calls", "a") as log:
                print(os.getpid(), run["a"], file=log)
            time.sleep(0.02 if run["a"] < 0.8 or os.path.exists("quick") else 60)
            return run["a"] * run["b"]
        campaign = Campaign({BOUNDS}, "runs", rng=0)
    """
    code = textwrap.dedent(head) + textwrap.dedent(script)
    (folder / "calls").touch()
    return subprocess.Popen([sys.executable, "-c", code], cwd=folder, start_new_session=True)


def calls_in(folder):
    lines = (folder / "calls").read_text().splitlines()
    return [(int(line.split()[0]), float(line.split()[1])) for line in lines]


def wait_until(holds):
    deadline = time.monotonic() + 50
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def is_alive(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")


@posix
@pytest.mark.parametrize(
    ("workers", "stop"),
    [
        (1, lambda pid: os.kill(pid, signal.SIGKILL)),
        pytest.param(2, lambda pid: os.kill(pid, signal.SIGKILL), marks=pytest.mark.slow),
        pytest.param(2, lambda pid: os.kill(pid, signal.SIGINT), marks=pytest.mark.slow),
        pytest.param(2, lambda pid: os.killpg(pid, signal.SIGINT), marks=pytest.mark.slow),
    ],
    ids=["kill", "kill with workers", "a notebook's interrupt", "a terminal's Ctrl-C"],
)
@pytest.mark.slow
def test_after_a_kill_only_runs_in_flight_are_made_again(workers, stop, tmp_path):
    process = start(f"campaign.run(simulate, 25, workers={workers})", tmp_path)
    try:
        wait_until(lambda: sum(a >= 0.8 for _, a in calls_in(tmp_path)) == workers)
    finally:
        stop(process.pid)
    assert process.wait(30) != 0
    wait_until(lambda: not any(is_alive(pid) for pid, _ in calls_in(tmp_path)))
    before, after = [a for _, a in calls_in(tmp_path)], []
    campaign = Campaign(BOUNDS, tmp_path / "runs")
    campaign.run(lambda run: after.append(run["a"]) or 1, len(before), verbose=False)
    assert sorted(after) == sorted(a for a in before if a >= 0.8)
    assert sorted(campaign.X[:, 0]) == sorted(before)


@posix
@pytest.mark.slow
def test_ctrl_c_fails_no_run_whose_program_it_kills(tmp_path):
    script = """
        import subprocess
        from concurrent.futures import ThreadPoolExecutor
        # The calling thread is a little late, as it is in a fit.
        signal.signal(signal.SIGINT, lambda *_: time.sleep(0.05) or signal.default_int_handler(*_))
        def external(run):
            subprocess.run("echo $$ 0 >> calls; exec sleep 60", shell=True, check=True)
        campaign.run(external, 25, workers=3, executor=ThreadPoolExecutor(3))
    """
    process = start(script, tmp_path)
    try:
        wait_until(lambda: len(calls_in(tmp_path)) == 3)
    finally:
        os.killpg(process.pid, signal.SIGINT)
    assert process.wait(30) != 0
    assert len(Campaign(BOUNDS, tmp_path / "runs").y) == 0


@posix
@pytest.mark.slow
def test_kills_at_any_moment_change_no_run(tmp_path):
    (tmp_path / "quick").touch()
    delays = np.random.default_rng(0).uniform(0, 0.4, 6)
    for delay in delays:
        process, made = start("campaign.run(simulate, 40)", tmp_path), len(calls_in(tmp_path))
        wait_until(lambda p=process, m=made: len(calls_in(tmp_path)) > m or p.poll() is not None)
        time.sleep(delay)
        process.kill()
        process.wait()
    assert start("campaign.run(simulate, 40)", tmp_path).wait() == 0
    assert len(calls_in(tmp_path)) <= 40 + len(delays)
    whole = Campaign(BOUNDS, rng=0).run(lambda run: run["a"] * run["b"], 40)
    assert_array_equal(Campaign(BOUNDS, tmp_path / "runs").X, whole.X)


@posix
@pytest.mark.slow
def test_a_forked_worker_that_outlives_a_kill_keeps_no_lock(tmp_path):
    script = """
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
        campaign.run(simulate, 25, executor=pool)
    """
    process = start(script, tmp_path)
    try:
        wait_until(lambda: any(a >= 0.8 for _, a in calls_in(tmp_path)))
        process.kill()
        process.wait()
        assert is_alive(calls_in(tmp_path)[-1][0])
        Campaign(BOUNDS, tmp_path / "runs").tell([[0, 2]], [4])
    finally:
        os.killpg(process.pid, signal.SIGKILL)


@posix
@pytest.mark.slow
def test_a_disk_that_fills_in_mid_line_leaves_a_whole_file(tmp_path):
    script = """
        import resource
        def fill(run):
            limit = os.path.getsize("runs") + 30 if len(campaign.y) == 2 else -1
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, -1))
            return 1
        try:
            campaign.run(fill, 5, verbose=False)
        except OSError:
            os._exit(len(campaign.y))
    """
    assert start(script, tmp_path).wait() == 3
    assert (tmp_path / "runs").read_bytes().endswith(b"}\n")
    assert Campaign(BOUNDS, tmp_path / "runs").run(len, 5).y.tolist() == [1, 1, 2, 2, 2]
