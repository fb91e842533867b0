"""The record of a campaign's runs, kept in step with its file if it has one."""

import contextlib
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from lattice_sampler._learning.campaigns import lock
from lattice_sampler._learning.campaigns.forms import common_form, in_form
from lattice_sampler._learning.campaigns.journal import Journal
from lattice_sampler._learning.campaigns.lines import LineFormat
from lattice_sampler._learning.campaigns.runs import Run, Status, form_of, response_form
from lattice_sampler._space.factors.space import Space


def _updated(runs: dict[int, Run], changed: Sequence[Run]) -> dict[int, Run]:
    """Return the runs with some changed, and all with their responses in one form."""
    form = response_form(runs.values())
    runs = runs | {run.id: run for run in changed}
    if all(form_of(run) in (None, form) for run in changed):
        return runs
    form = common_form(runs.values())
    return {key: in_form(run, form) for key, run in runs.items()}


class Record:
    """Every run by its id. Any thread may read it, while one call at a time changes it.

    Attributes
    ----------
    history : list of Run
        Each state in which a run has ended, in order, including those that were since replaced.
    """

    def __init__(self, space: Space, path: Path | None) -> None:
        self.path = path
        # These are replaced and never changed in place, so a reader can keep what it was given.
        self._runs: dict[int, Run] = {}
        self.history: list[Run] = []
        self._unwritten: list[Run] = []
        self._mutex = threading.RLock()
        self._writer = threading.Lock()
        self._journal: Journal | None = None
        if path is not None:
            self._format = LineFormat(space, path)
            self._journal = Journal(path, self._read)
            self._journal.refresh()
            if self._journal.is_blank:
                self._journal.create()
                with self.writing():
                    self.update([])

    def _read(self, lines: list[bytes], torn: bytes) -> None:
        runs, states = self._format.read(lines, torn)
        with self._mutex:
            # If another process has ended a run meanwhile, its result stands.
            self._unwritten = [
                run for run in self._unwritten if run.id not in runs or runs[run.id].is_open
            ]
            self._runs = _updated(runs, self._unwritten)
            self.history = [run for run in states if run.has_ended] + self._unwritten

    @property
    def runs(self) -> dict[int, Run]:
        """The runs by rising id, with whatever other processes have added."""
        with self._mutex:
            if self._journal:
                self._journal.refresh()
            return self._runs

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Keep other threads and processes from writing, so that `update` can be called."""
        if not self._writer.acquire(timeout=lock.WAIT_SECONDS):
            raise TimeoutError("This campaign is in the middle of another call that changes it.")
        try:
            with self._journal.writing() if self._journal else contextlib.nullcontext():
                yield
        finally:
            self._writer.release()

    def update(self, runs: Sequence[Run]) -> None:
        """Record the new state of some runs: first on the disk, and only then in memory."""
        with self._mutex:
            updated = _updated(self._runs, runs)
            self._write([*self._unwritten, *runs])
            self._runs = updated
            self.history = self.history + [run for run in runs if run.has_ended]

    def keep(self, run: Run) -> None:
        """Record a result that exists nowhere else. If the write fails, it waits for the next."""
        with self._mutex:
            self._runs = _updated(self._runs, [run])
            self.history = [*self.history, run]
            self._unwritten = [*self._unwritten, run]
            self._write(self._unwritten)

    def _write(self, runs: Sequence[Run]) -> None:
        if self._journal:
            header = self._format.header if self._journal.is_blank else b""
            if lines := header + b"".join(map(self._format.write, runs)):
                self._journal.append(lines)
        self._unwritten = []

    def with_unwritten(self, error: BaseException) -> BaseException:
        """Return an error that also holds any results which are not yet on the disk."""
        if not self._unwritten:
            return error
        lines = b"".join(map(self._format.write, self._unwritten)).decode().rstrip()
        advice = (
            f"These results could not be written to {self.path}. This Campaign keeps them, and "
            "writes them at its next run, ask or tell. If this process ends first, add these "
            f"lines to the file:\n{lines}"
        )
        if not isinstance(error, OSError):
            error.add_note(advice)
            return error
        if error.errno is None:
            return OSError(f"{error} {advice}")
        return OSError(error.errno, f"{error.strerror}. {advice}")

    def numbered(self, settings: Sequence[dict[str, Any]], status: Status) -> list[Run]:
        """Return new runs with the next free ids, not yet recorded."""
        first = max(self._runs, default=0) + 1
        return [Run(key, status, x) for key, x in enumerate(settings, first)]
