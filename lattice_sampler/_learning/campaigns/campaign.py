"""`Campaign`: its arguments and its public methods. The work is done beside this file."""

import copy
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from itertools import compress
from pathlib import Path
from typing import Any, Self

import numpy as np

from lattice_sampler._common.progress import printable, warn
from lattice_sampler._common.stored import FORMAT_VERSION, check_version
from lattice_sampler._common.typing import Array, ConstraintLike, DataFrame, Seed, Table
from lattice_sampler._common.validation import check_count, check_flag, draw_entropy
from lattice_sampler._learning.acquisition.history import MAX_CAMPAIGN
from lattice_sampler._learning.acquisition.next_batch import MAX_BATCH
from lattice_sampler._learning.campaigns.arguments import check_tol, warn_of_awaited_limits
from lattice_sampler._learning.campaigns.budget import Budget, least_to_adapt
from lattice_sampler._learning.campaigns.executors import make_workers
from lattice_sampler._learning.campaigns.planner import Planner
from lattice_sampler._learning.campaigns.progress import ProgressLine, report_resuming
from lattice_sampler._learning.campaigns.responses import declared_schema
from lattice_sampler._learning.campaigns.runner import Runner, queued_runs
from lattice_sampler._learning.campaigns.storage.file_format import Record
from lattice_sampler._learning.campaigns.storage.store import SAVING_ADVICE, Store
from lattice_sampler._learning.campaigns.tell.ids import runs_by_id
from lattice_sampler._learning.campaigns.tell.match import Match
from lattice_sampler._learning.campaigns.tell.merge import merge
from lattice_sampler._learning.goals import GoalLike, count_objectives
from lattice_sampler._learning.responses import by_position
from lattice_sampler._learning.surrogate import Surrogate
from lattice_sampler._space.factors.spelling import folded

# A number, or an entry for each response, in order or by name. None leaves one out.
PerResponse = float | Sequence[float | None] | Mapping[str, float | None] | Array


def _check_total(total: int, n: int) -> None:
    if total > MAX_CAMPAIGN:
        raise ValueError(
            f"n={n:,} would take the campaign to {total:,} runs, counting pending ones, and the "
            f"limit is {MAX_CAMPAIGN:,}, which is next_batch's. For more, use make_design."
        )


class Campaign:
    """A whole study: it chooses runs, has them made, records them, and fits a surrogate.

    Parameters
    ----------
    bounds : dict of name to factor
        Factors are as for `make_design`. None may be named "id".
    path : str or path, optional
        A file of JSON Lines that keeps every run. If it exists, the campaign goes on from
        it. By default, runs are kept only in memory.
    responses : list of str, optional
        The names of the responses, in the order of `y`. A result may lack some of them, and
        fails if it has none. By default, the names come from the first results.
    constraint : callable, LinearConstraint, NonlinearConstraint, or a list of these
        As for `make_design`.
    threshold : float, sequence or dict, optional
        Learn where a response crosses this value, as `next_batch` does. With several
        responses, give an entry for each, with None for none, or a dict by name.
    goal : "min", "max", sequence, dict or callable, optional
        Seek the best run, as `next_batch` does, and keep it in `best`. For several responses,
        name one "min" or "max" and give others (low, high) limits, or give a function of them
        to minimise. With two to four of "min" and "max", seek the Pareto `front`.
    rng : int, Generator, RandomState or SeedSequence, optional

    Examples
    --------
    >>> campaign = Campaign({"load": (1, 5), "span": (2, 4)}, rng=0)
    >>> campaign.run(lambda run: run["load"] * run["span"] ** 3, 20, verbose=False)
    <Campaign of 2 factors: 20 done>
    >>> campaign.model.predict({"load": 2, "span": 3}).round()
    array([54.])
    """

    def __init__(
        self,
        bounds: Mapping[str, object],
        path: str | os.PathLike[str] | None = None,
        *,
        responses: Sequence[str] | None = None,
        constraint: ConstraintLike | None = None,
        threshold: PerResponse | None = None,
        goal: GoalLike | None = None,
        rng: Seed = None,
    ) -> None:
        if not isinstance(bounds, Mapping):
            raise ValueError(f"bounds must be a dict that names each factor, got {bounds!r}.")
        if "id" in map(folded, bounds):
            raise ValueError("bounds must not name a factor 'id', which is a run's number.")
        if not isinstance(path, str | os.PathLike | None):
            raise ValueError(f"path must be a string, a path or None, got {path!r}.")
        own = {name: list(f) if isinstance(f, list) else f for name, f in bounds.items()}
        threshold = copy.deepcopy(threshold)
        goal = goal if callable(goal) else copy.deepcopy(goal)
        self._planner = Planner(own, constraint, threshold, goal, draw_entropy(rng))
        declared = declared_schema(responses)
        if declared.size:
            for label, given in (("threshold", threshold), ("goal", goal)):
                by_position(given, declared.names, label)  # It refuses other names.
        # The path is made absolute, since a simulator may change the working directory.
        where = None if path is None else Path(path).expanduser().absolute()
        self._store = Store(self._planner.domain.space, declared, where)
        self._matched: set[Match] = set()
        self._has_announced = False

    def run(
        self,
        simulate: Callable[..., object],
        n: int,
        *,
        workers: int = 1,
        executor: Executor | None = None,
        tol: PerResponse | None = None,
        verbose: bool = True,
        pass_id: bool = False,
    ) -> Self:
        """Make runs until n in all have ended, so that a second call resumes or extends.

        The first 40% are an "imse" design, and the rest come from `next_batch`. With a goal,
        the design has about two runs per factor, and the rest are chosen as workers come free.

        An exception, a NaN or an infinity is a failed run. After six failures in a row, a run
        that once succeeded is repeated. If that fails too, or there is none, the first error is
        raised, and the next call makes those runs again.

        Parameters
        ----------
        simulate : callable
            Takes one run as a dict of factors. Returns a number, a sequence or a dict of them.
        n : int
            Up to 5,000. It counts failed runs, and those that were told.
        workers : int, default 1
            How many runs to keep in flight, with or without `executor`. -1 is one a core.
        executor : concurrent.futures.Executor, optional
            Makes the runs, and is left open. Without one, `workers=1` is the calling thread,
            and any other value gives joblib's processes.
        tol : float, sequence or dict, optional
            Stop early once `error` is within this. With several responses, it may have an
            entry for each, as `threshold` does.
        verbose : bool, default True
            Print a line of progress.
        pass_id : bool, default False
            Call ``simulate(run, id)``. The id is 0 for a run that is repeated as a control.

        Returns
        -------
        Campaign
            This one.
        """
        if not callable(simulate):
            raise ValueError(f"simulate must be a function of one run, got {simulate!r}.")
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise ValueError(f"executor must be a concurrent.futures.Executor, got {executor!r}.")
        if tol is not None and self._planner.goal is not None:
            raise ValueError(
                "tol cannot be combined with a goal: it bounds the model's error everywhere, "
                "which a search for the best run does not lower. Give only n."
            )
        if tol is not None:
            check_tol(tol)
        n = check_count(n, "n")
        verbose = check_flag(verbose, "verbose")
        pass_id = check_flag(pass_id, "pass_id")
        pool = make_workers(simulate, pass_id, workers, n, executor)
        planner = self._planner
        budget = Budget(n, planner.d, tol, planner.goal is not None, planner.axial_size)
        is_finished = not self._store.table.needs_runs(n)
        with self._store.writing(may_be_read_only=is_finished), self._store.reporting_unwritten():
            _check_total(n + len(self._store.table.with_status("pending")), n)
            self._announce_resuming(n, verbose)
            Runner(self._store, planner, budget, pool).run(ProgressLine(planner, n, verbose))
        return self

    def _announce_resuming(self, n: int, verbose: bool) -> None:
        """Say, once, what the file held when it was opened."""
        table = self._store.table
        resumed = [run for run in table.ended if run.id in self._store.opened_ids]
        if self._has_announced or not resumed or (path := self._store.path) is None:
            return
        self._has_announced = True
        report_resuming(path, len(resumed), table.needs_runs(n), verbose)
        outside = np.count_nonzero(~self._planner.domain.is_within_bounds(resumed))
        if 2 * outside > len(resumed):
            warn(
                f"{outside:,} of the {len(resumed):,} runs in {path} lie outside the bounds. They "
                "still count toward n, and the model uses them. For a new study, give another path."
            )

    def ask(self, n: int) -> list[dict[str, Any]]:
        """Return n new runs to make elsewhere, each a dict of an "id" and the factors.

        They are pending until told, and later runs keep away from them. They are an initial
        design until about two runs per factor have succeeded, and then come from `next_batch`.
        Any that are queued, by `retry` or by an interrupted `run`, come first.
        """
        if (n := check_count(n, "n")) > MAX_BATCH:
            raise ValueError(f"n must be at most {MAX_BATCH:,}, got {n:,}. Ask again for more.")
        with self._store.writing():
            asked = queued_runs(self._store, self._planner)[:n]
            if count := n - len(asked):
                table = self._store.table
                _check_total(len(table.kept), n)
                warn_of_awaited_limits(self._planner.goal, table)
                least = least_to_adapt(self._planner.d, self._planner.axial_size)
                adapt = table.usable_count >= least
                asked += self._planner.next_runs(count, table, adapt)
            self._store.update([run.asked() for run in asked])
        return [{"id": run.id, **run.settings()} for run in asked]

    def tell(self, runs: Table, y: Table, *, replicates: bool = False) -> None:
        """Add responses to what is known, in any order. If a row is bad, nothing is recorded.

        Parameters
        ----------
        runs : list of dicts, DataFrame, dict of lists, array_like, or one dict
            The factors as they were really set, which are the values kept. A row with an
            "id" answers that run, or corrects it. A row without is a run from elsewhere.
            A table of ids without any factor stands for the values that were asked.
        y : array_like, DataFrame, list of dicts or dict of lists
            For each row, a number, a sequence or a dict of responses. Rows are paired by
            their ids if y has any, and else by position. A new name, also that of a Series,
            adds a response. NaN or an empty cell fails a run that has no value yet, and
            erases a value only if y holds nothing else.
        replicates : bool, default False
            Make every row without an id a new run. By default, a row of a table that repeats a
            recorded run is skipped with a warning, so a table that is told twice is recorded
            once. A single row is a replicate, unless it repeats a run that was in the file when
            the campaign was opened and that no row has matched yet. If y is a frame or a dict of
            columns, even one row counts as a table.
        """
        replicates = check_flag(replicates, "replicates")
        with self._store.writing():
            self._matched = merge(runs, y, self._store, self._matched, replicates)

    def retry(self, ids: int | Iterable[int] | None = None) -> Self:
        """Queue runs again, for the next `run` or `ask`. Return this campaign.

        A run keeps its id, and keeps its responses until new ones replace them.

        Parameters
        ----------
        ids : int or sequence of int, optional
            By default, every failed run that meets the bounds and the constraint.
        """
        with self._store.writing():
            table = self._store.table
            runs = table.with_status("failed") if ids is None else runs_by_id(ids, table.runs)
            feasible = self._planner.domain.is_feasible(runs)
            if ids is not None and not feasible.all():
                outside = [run.id for run in compress(runs, ~feasible)]
                raise ValueError(
                    f"ids holds {outside}, which cannot be made again: those runs do not meet "
                    "the bounds or the constraint."
                )
            self._store.update([run.requeued() for run in compress(runs, feasible)])
        return self

    def drop(self, ids: int | Iterable[int]) -> Self:
        """Leave runs out from now on. Their lines stay in the file. Return this campaign.

        They no longer count toward the n of `run`. Only `retry` brings one back.

        Parameters
        ----------
        ids : int or sequence of int
        """
        with self._store.writing():
            self._store.update([run.dropped() for run in runs_by_id(ids, self._store.table.runs)])
        return self

    @property
    def X(self) -> Array:
        """The runs that have ended, by rising id, with columns in the order of `bounds`."""
        return self._planner.domain.array(self._store.table.ended)

    @property
    def y(self) -> Array:
        """Their responses, with NaN for failures. Sequences and dicts give a row for each run."""
        table = self._store.table
        return np.array(table.y[:, 0] if table.is_scalar else table.y)

    @property
    def model(self) -> Surrogate:
        """A `Surrogate` of `X` and `y`. It is fitted when first needed after they change.

        A response that no run has given is left out of it, with a warning.
        """
        table = self._store.table
        model = self._planner.users_model(table)
        if not table.is_given.all():
            warn(
                f"No run has given {list(compress(table.response_names, ~table.is_given))}, so the "
                f"model predicts only {list(compress(table.response_names, table.is_given))}."
            )
        return model

    @property
    def error(self) -> float | Array:
        """The model's estimated RMSE over the feasible region, or NaN if there is no model yet.

        It is an array if `y` has columns. For a response with a threshold, it is the expected
        share of the region that is predicted on the wrong side.
        """
        table = self._store.table
        errors = self._planner.errors(table)
        return float(errors[0]) if table.is_scalar else errors

    @property
    def best(self) -> dict[str, Any] | None:
        """The id, factors and responses of the best run that meets the limits, or None.

        The keys are headings of `to_frame`. A run that breaks the constraint does not compete.
        If a response is noisy, runs are ranked by the model's mean, and the responses given are
        still those that were measured. There is a warning if this is not the best measured run,
        if it lies outside the bounds, or if no run meets the limits.
        """
        if count_objectives(self._planner.goal) > 1:
            raise ValueError(
                "best needs a goal with one objective. With several, no run is the best in all: "
                "use front, which lists the runs that no other run beats."
            )
        return next(iter(self._unbeaten("best")), None)

    @property
    def front(self) -> list[dict[str, Any]]:
        """The Pareto front: the runs that meet the limits and that no other such run beats.

        A run beats another if it is better in some objective and worse in none. Each is a dict
        like `best`, whose rules and warnings hold here too. They are sorted by the objective that
        the goal names first, from its best value. With one objective, the list holds the best run.
        """
        return self._unbeaten("front")

    def _unbeaten(self, label: str) -> list[dict[str, Any]]:
        if self._planner.goal is None:
            raise ValueError(f"{label} needs a goal, as in Campaign(bounds, goal='min').")
        table = self._store.table
        warn_of_awaited_limits(self._planner.goal, table)
        ranking = self._planner.rank(table)
        return [] if ranking is None else ranking.runs()

    def to_frame(self) -> DataFrame:
        """Return a pandas DataFrame of every run: id, factors, responses, status, seconds, message.

        The status is "done", "failed", "pending" (asked for) or "queued" (awaiting `run`).
        While a Series names the only response, that response is also given under "y",
        unless the Series was paired with the runs by its index of ids.
        """
        return self._store.table.to_frame()

    def __repr__(self) -> str:
        statuses = [run.status for run in self._store.table.kept]
        counts = ", ".join(f"{statuses.count(s)} {s}" for s in sorted(set(statuses)))
        d = len(self._planner.domain.bounds)
        factors = "1 factor" if d == 1 else f"{d} factors"
        path = self._store.path
        where = f" in {path.name!r}" if path else ""
        return printable(f"<Campaign of {factors}{where}: {counts or 'no runs'}>")

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # The state never changes in place, and levels must keep their identity.
        return copy.copy(self)

    def __getstate__(self) -> dict[str, Any]:
        table = self._store.table
        planner = self._planner
        return {
            "format_version": FORMAT_VERSION,
            "bounds": planner.domain.bounds,
            "constraint": planner.domain.constraint,
            "threshold": planner.threshold,
            "goal": planner.goal,
            "entropy": planner.entropy,
            "path": None if self._store.path is None else str(self._store.path),
            "runs": [Record(run, table.schema).to_fields() for run in table.runs.values()],
            "responses": list(table.declared.names) or None,
            "unwritten": self._store.unwritten_ids,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Earlier formats lack these keys.
        state = {"goal": None, "unwritten": [], "responses": None} | check_version(
            state, "campaign"
        )
        keys = "bounds", "constraint", "threshold", "goal", "entropy"
        self._planner = Planner(*(state[key] for key in keys))
        self._matched = set()
        self._has_announced = True
        path = None if state["path"] is None else Path(state["path"])
        if path is not None and not os.path.exists(path):
            can_write = os.access(path.parent, os.W_OK)
            sequel = (
                "Its next run, ask or tell writes the file again." if can_write else SAVING_ADVICE
            )
            warn(
                f"{path} is missing, so this copy of the campaign keeps its runs only in memory. "
                f"{sequel}"
            )
            path = path if can_write else None
        held = [Record.from_fields(fields) for fields in state["runs"]]
        declared = declared_schema(state["responses"])
        self._store = Store(self._planner.domain.space, declared, path, held, state["unwritten"])
