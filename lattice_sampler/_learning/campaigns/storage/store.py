"""The store: a campaign's current table of runs, kept in step with its file if it has one."""

import contextlib
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path

from lattice_sampler._learning.campaigns.responses import Schema
from lattice_sampler._learning.campaigns.run import Run
from lattice_sampler._learning.campaigns.storage import lock
from lattice_sampler._learning.campaigns.storage.ended import EndedStates
from lattice_sampler._learning.campaigns.storage.file_format import FileFormat, Record
from lattice_sampler._learning.campaigns.storage.journal import Journal
from lattice_sampler._learning.campaigns.table import RunTable
from lattice_sampler._space.factors.space import Space


class Store:
    """Any thread may read the store, while one call at a time changes it."""

    def __init__(self, space: Space, path: Path | None) -> None:
        self.path = path
        self._table = RunTable(space, {}, Schema())
        self._records: list[Record] = []  # Every state of every run, in order.
        self._ended = EndedStates(self._records, Schema())
        self._unwritten: list[Record] = []  # Results whose write has failed.
        self._mutex = threading.RLock()
        self._writer = threading.Lock()
        self._journal: Journal | None = None
        if path is not None:
            self._format = FileFormat(space, path)
            self._journal = Journal(path, self._read)
            self._journal.refresh()
            if self._journal.is_blank:
                self._journal.create()
                with self.writing():
                    self.update([])
        # The runs that had ended at some time before the file was opened.
        self.opened_ids = {run.id for run, _ in self._records if run.has_ended}

    def _read(self, lines: list[bytes], torn: bytes) -> None:
        table, records = self._format.read(lines, torn)
        # If another process has ended a run meanwhile, its result stands.
        closed = {run.id for run in table.runs.values() if not run.is_open}
        with self._mutex:
            self._unwritten = [record for record in self._unwritten if record.run.id not in closed]
            for record in self._unwritten:
                schema = table.schema.extended(record.schema)[0] if record.run.y else table.schema
                table = table.updated([record.placed(schema)], schema)
            self._table = table
            self._records = records + self._unwritten

    @property
    def table(self) -> RunTable:
        """The runs as they are now, with whatever other processes have added."""
        with self._mutex:
            if self._journal:
                self._journal.refresh()
            return self._table

    def history(self, schema: Schema) -> EndedStates:
        """Return each state in which a run has ever ended, with its values in this schema."""
        if self._ended.records is not self._records or self._ended.schema != schema:
            self._ended = EndedStates(self._records, schema)
        self._ended.catch_up()
        return self._ended

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Keep other threads and processes from writing, so that the store can be changed."""
        if not self._writer.acquire(timeout=lock.WAIT_SECONDS):
            raise TimeoutError("This campaign is in the middle of another call that changes it.")
        try:
            with self._journal.writing() if self._journal else contextlib.nullcontext():
                yield
        finally:
            self._writer.release()

    def update(self, runs: Sequence[Run], schema: Schema | None = None) -> None:
        """Record new states of runs, and any new schema. If the write fails, nothing changes."""
        with self._mutex:
            schema = self._table.schema if schema is None else schema
            records = [Record(run, schema) for run in runs]
            self._write(self._unwritten + records)
            self._table = self._table.updated(runs, schema)
            self._records += records

    def add_results(self, runs: Sequence[Run], schema: Schema) -> None:
        """Record results that exist nowhere else. If the write fails, they wait for the next."""
        with self._mutex:
            records = [Record(run, schema) for run in runs]
            self._table = self._table.updated(runs, schema)
            self._records += records
            self._unwritten += records
            self._write(self._unwritten)

    def _write(self, records: list[Record]) -> None:
        if self._journal:
            header = self._format.header if self._journal.is_blank else b""
            if lines := header + b"".join(map(self._format.write, records)):
                self._journal.append(lines)
        self._unwritten = []

    @contextlib.contextmanager
    def reporting_unwritten(self) -> Iterator[None]:
        """Put any results that are not yet on the disk into the text of an error."""
        try:
            yield
        except BaseException as error:
            if not self._unwritten:
                raise
            lines = b"".join(map(self._format.write, self._unwritten)).decode().rstrip()
            advice = (
                f"These results could not be written to {self.path}. This Campaign keeps them, and "
                "writes them at its next run, ask or tell. If this process ends first, add these "
                f"lines to the file:\n{lines}"
            )
            if not isinstance(error, OSError):
                error.add_note(advice)
                raise
            if error.errno is None:
                raise OSError(f"{error} {advice}") from error
            raise OSError(error.errno, f"{error.strerror}. {advice}") from error
