"""The record of a campaign's runs, kept in step with its file if it has one."""

import contextlib
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from lattice_sampler._learning.campaigns import lock
from lattice_sampler._learning.campaigns.journal import Journal
from lattice_sampler._learning.campaigns.lines import LineFormat
from lattice_sampler._learning.campaigns.runs import Run, Status
from lattice_sampler._space.factors.space import Space


class Record:
    """Every run by its id. Any thread may read it, while one call at a time changes it."""

    def __init__(self, space: Space, path: Path | None) -> None:
        self.path = path
        # Replaced and never changed in place, so that a reader can keep what it was given.
        self._runs: dict[int, Run] = {}
        self._mutex, self._writer = threading.RLock(), threading.Lock()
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
        runs = self._format.read(lines, torn)
        with self._mutex:
            self._runs = runs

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
            raise TimeoutError("This campaign is in the middle of another run, ask or tell.")
        try:
            with self._journal.writing() if self._journal else contextlib.nullcontext():
                yield
        finally:
            self._writer.release()

    def update(self, runs: Sequence[Run]) -> None:
        """Record the new state of some runs: first on the disk, and only then in memory."""
        with self._mutex:
            if self._journal:
                header = self._format.header * self._journal.is_blank
                if lines := header + b"".join(map(self._format.write, runs)):
                    self._journal.append(lines)
            self._runs = self._runs | {run.id: run for run in runs}

    def numbered(self, settings: Sequence[dict[str, Any]], status: Status) -> list[Run]:
        """Return new runs with the next free ids, not yet recorded."""
        first = max(self._runs, default=0) + 1
        return [Run(key, status, x) for key, x in enumerate(settings, first)]
