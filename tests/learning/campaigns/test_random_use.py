"""Random sequences of calls lose or move no measured value, unless a call asks for that."""

import contextlib
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest

from lattice_sampler import Campaign

BOUNDS = {"load": (1, 5), "span": (2, 4)}
NAMES = ["sag", "life", "mass"]
pytestmark = pytest.mark.filterwarnings(
    "ignore:y names .* a second response",
    "ignore:y is blank where",
    "ignore:y is wholly blank",
    "ignore:simulate gave only the new responses",
    "ignore:.*lie outside the bounds",
)


class Study:
    """A campaign, beside plain dicts of what it should hold. Only replicates share a value."""

    def __init__(self, path, seed):
        self.path, self.rng = path, np.random.default_rng(seed)
        self.campaign = Campaign(BOUNDS, path, rng=seed)
        self.bounds = BOUNDS
        self.measured = {}  # By id and name.
        self.settings = {}  # By id.
        self.dropped = set()
        self.imported = []
        self.values = map(float, itertools.count(1))

    def some_ids(self, most=4):
        live = sorted(self.settings.keys() - self.dropped)
        return self.rng.permutation(live)[: self.rng.integers(1, most + 1)].astype(int).tolist()

    def some_names(self):
        return self.rng.permutation(NAMES)[: self.rng.integers(1, 3)].tolist()

    def forget(self, keys, names):
        for pair in itertools.product(keys, names):
            self.measured.pop(pair, None)

    def ask(self):
        for run in self.campaign.ask(int(self.rng.integers(1, 4))):
            assert run["load"] <= self.bounds["load"][1]
            setting = run["load"], run["span"]
            assert self.settings.setdefault(run["id"], setting) == setting

    def tell(self):
        if not (ids := self.some_ids()):
            return
        names = self.some_names()
        cells = {
            (key, name): next(self.values)
            for key in ids
            for name in names
            if self.rng.random() < 0.7
        }
        y = pd.DataFrame({name: [cells.get((key, name), np.nan) for key in ids] for name in names})
        if self.rng.random() < 0.5:
            y = y.assign(id=ids).sample(frac=1, random_state=self.rng)
        elif len(names) == 1:
            y = y[names[0]].to_numpy()
            y = pd.Series(y, index=pd.Index(ids, name="id"), name=names[0])[::-1]
        runs = [dict(zip(BOUNDS, self.settings[key], strict=True), id=key) for key in ids]
        self.campaign.tell(runs, y)
        if not cells:
            self.forget(ids, names)
        self.measured |= cells

    def tell_new_run(self, setting, value, **options):
        key = max(self.settings, default=0) + 1
        self.settings[key] = setting
        self.measured[key, "sag"] = value
        self.imported.append((setting, value))
        self.campaign.tell([setting], [{"sag": value}], **options)

    def tell_from_elsewhere(self):
        self.tell_new_run(tuple(self.rng.uniform(2, 4, 2)), next(self.values))

    def replicate(self):
        """Repeat an earlier run on request, and then a run that is new since the opening."""
        if self.imported:
            setting, value = self.imported[self.rng.integers(len(self.imported))]
            self.tell_new_run(setting, value, replicates=True)
        self.tell_from_elsewhere()
        self.tell_new_run(*self.imported[-1])

    def tell_again(self):
        if self.imported:
            settings, values = zip(*self.imported, strict=True)
            with pytest.warns(UserWarning, match=f"{len(values)} in all"):
                self.campaign.tell(settings, {"sag": values})
        frame = self.campaign.to_frame()
        self.campaign.tell(frame, frame.iloc[:, 3:-3])
        assert self.campaign.to_frame().equals(frame)

    def fail(self):
        for key in self.some_ids(1):
            self.campaign.tell({"id": key}, None)
            self.forget([key], NAMES)

    def run(self, lasts=np.inf, error=ConnectionError, failure_rate=0):
        def simulate(run, key):
            loads.append(run["load"])
            if next(calls) >= lasts or self.rng.random() < failure_rate:
                raise error
            if run["load"] > 4.5:
                raise ArithmeticError
            result = {name: next(self.values) for name in names}
            if key:
                self.measured |= {(key, name): value for name, value in result.items()}
                setting = tuple(run.values())
                assert self.settings.setdefault(key, setting) == setting
            return result

        calls, loads = itertools.count(), []
        names = self.some_names()
        n = len(self.campaign.y) + int(self.rng.integers(1, 10))
        with contextlib.suppress(ConnectionError, ArithmeticError, KeyboardInterrupt):
            self.campaign.run(simulate, n, pass_id=True, verbose=False)
        assert max(loads, default=0) <= self.bounds["load"][1]
        for row in self.campaign.to_frame().itertuples():
            self.settings.setdefault(row.id, (row.load, row.span))

    def outage(self):
        self.run(self.rng.integers(3))

    def flaky_run(self):
        self.run(failure_rate=0.5)

    def interrupt(self):
        self.run(self.rng.integers(3), KeyboardInterrupt)

    def retry(self):
        ids = [key for key in self.some_ids() if self.settings[key][0] <= self.bounds["load"][1]]
        self.campaign.retry(None if self.rng.random() < 0.5 else ids)

    def drop(self):
        ids = self.some_ids(2)
        self.campaign.drop(ids)
        self.dropped |= set(ids)
        self.forget(ids, NAMES)

    def reopen(self):
        self.campaign = Campaign(self.bounds, self.path, rng=self.rng)

    def change_bounds(self):
        """The next run or ask drops the queued runs that are outside and have no values."""
        self.bounds = BOUNDS | {"load": (1, self.rng.choice([2.5, 3.5, 5]))}
        self.reopen()
        frame = self.campaign.to_frame()
        outside = frame[(frame["status"] == "queued") & (frame["load"] > self.bounds["load"][1])]
        self.dropped |= set(outside["id"]) - {key for key, _ in self.measured}
        self.campaign.ask(0)

    def unpickle(self):
        self.campaign = pickle.loads(pickle.dumps(self.campaign))

    def check(self):
        rows = self.campaign.to_frame().to_dict("records")
        held = {(row["id"], name): row.get(name, np.nan) for row in rows for name in NAMES}
        assert {pair: value for pair, value in held.items() if value == value} == self.measured
        live = {key: x for key, x in self.settings.items() if key not in self.dropped}
        assert {row["id"]: (row["load"], row["span"]) for row in rows} == live


STEPS = [
    *(Study.ask, Study.tell, Study.tell, Study.tell, Study.tell_from_elsewhere, Study.tell_again),
    *(Study.fail, Study.run, Study.outage, Study.interrupt, Study.retry, Study.drop),
    *(Study.reopen, Study.unpickle, Study.replicate, Study.flaky_run, Study.change_bounds),
]


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 40))]
)
def test_no_measured_value_is_lost_or_moved(seed, tmp_path, quick_choices):
    study = Study(tmp_path / "runs", seed)
    for step in study.rng.choice(STEPS, 60):
        step(study)
        study.check()
    study.reopen()
    study.check()
