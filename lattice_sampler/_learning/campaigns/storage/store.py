"""The store: a campaign's current table of runs, kept in step with its file if it has one."""

import contextlib
import threading
from collections.abc import Container, Iterator, Sequence
from pathlib import Path

from lattice_sampler._common.progress import warn
from lattice_sampler._learning.campaigns.responses import Schema
from lattice_sampler._learning.campaigns.run import Run
from lattice_sampler._learning.campaigns.storage import lock
from lattice_sampler._learning.campaigns.storage.ended import EndedStates
from lattice_sampler._learning.campaigns.storage.file_format import (
    FileFormat,
    Record,
    common_schema,
)
from lattice_sampler._learning.campaigns.storage.journal import Journal
from lattice_sampler._learning.campaigns.storage.lost import lost_runs
from lattice_sampler._learning.campaigns.table import RunTable
from lattice_sampler._space.factors.space import Space

SAVING_ADVICE = (
    "To save them, open a Campaign with another path, and tell it the runs of this one: "
    "new.tell(old.X, old.y). Or write old.to_frame() to a CSV file."
)


class Store:
    """Any thread may read the store, while one call at a time changes it.

    It never forgets a run. If its file is deleted, the next change writes the file again. If the
    file is replaced by one that lacks its runs, which may be a new study, it leaves that file
    alone, and goes on in memory.

    `held` are the runs of a pickle, and `unwritten` the ids of those that awaited a write.
    """

    def __init__(
        self,
        space: Space,
        declared: Schema,
        path: Path | None,
        held: Sequence[Record] | None = None,
        unwritten: Container[int] = (),
    ) -> None:
        self.path = path
        schema = common_schema(held or [])
        runs = [record.placed(schema) for record in held or []]
        self._table = RunTable(space, {}, declared, declared).updated(runs, schema)
        self._records = [Record(run, schema) for run in runs]  # Every state of every run, in order.
        self._ended = EndedStates(self._records, Schema())
        # Results whose write has failed.
        self._unwritten = [record for record in self._records if record.run.id in unwritten]
        self._mutex = threading.RLock()
        self._writer = threading.Lock()
        self._journal: Journal | None = None
        self._reason_for_leaving: str | None = None  # Why the file is no longer used.
        if path is not None:
            self._format = FileFormat(space, declared, path)
            self._journal = journal = Journal(path, self._read)
            self._refresh()
            if journal.is_blank and held is None:
                journal.create()
                with self.writing():
                    self.update([])
        # The runs that had ended at some time before the file was opened.
        has_file = self._journal is not None and not self._journal.is_blank
        self.opened_ids = {run.id for run, _ in self._records if run.has_ended and has_file}

    @property
    def unwritten_ids(self) -> list[int]:
        """The runs whose latest results are not in the file, since a write has failed."""
        return [record.run.id for record in self._unwritten]

    def _read(self, lines: list[bytes], torn: bytes) -> None:
        table, records = self._format.read(lines, torn)
        # If another process has ended a run meanwhile, its result stands.
        closed = {run.id for run in table.runs.values() if not run.is_open}
        with self._mutex:
            if lost := lost_runs(self._table.runs.values(), set(self.unwritten_ids), records):
                self._leave_file(len(lost))
                return
            self._unwritten = [record for record in self._unwritten if record.run.id not in closed]
            for record in self._unwritten:
                schema = table.schema.extended(record.schema)[0] if record.run.y else table.schema
                table = table.updated([record.placed(schema)], schema)
            self._table = table
            self._records = records + self._unwritten

    def _leave_file(self, lost_count: int) -> None:
        self._reason_for_leaving = (
            f"{self.path} lacks {lost_count:,} of this campaign's runs, and may be another study. "
            "So this campaign leaves the file as it is, and keeps its runs only in memory. "
            f"{SAVING_ADVICE} To go on from the file instead, open it with a new Campaign."
        )
        self.path = self._journal = None
        self._unwritten = []
        warn(self._reason_for_leaving)

    def _refresh(self) -> None:
        """Catch up with the file. If it cannot be read, the runs that are held stay readable."""
        try:
            if self._journal:
                self._journal.refresh()
        except ValueError as error:
            if not self._table.runs:
                raise
            warn(f"{error} This campaign still shows the runs that it had. {SAVING_ADVICE}")

    @property
    def table(self) -> RunTable:
        """The runs as they are now, with whatever other processes have added."""
        with self._mutex:
            self._refresh()
            return self._table

    def history(self, schema: Schema) -> EndedStates:
        """Return each state in which a run has ever ended, with its values in this schema."""
        if self._ended.records is not self._records or self._ended.schema != schema:
            self._ended = EndedStates(self._records, schema)
        self._ended.catch_up()
        return self._ended

    def _prepare_file(self) -> None:
        """Catch up with the file, or write it again if it is missing."""
        if self._reason_for_leaving:
            warn(self._reason_for_leaving)
        if self._journal is None:
            return
        if self._journal.path.exists():
            self._journal.refresh()
            return
        with contextlib.suppress(FileExistsError):  # Another process has been quicker.
            lines = b"".join(map(self._format.write, self._records))
            self._journal.create(self._format.header + lines)
            self._unwritten = []
            warn(f"{self.path} was missing, so it is written again, with this campaign's runs.")

    @contextlib.contextmanager
    def writing(self, may_be_read_only: bool = False) -> Iterator[None]:
        """Keep other threads and processes from writing, so that the store can be changed."""
        if not self._writer.acquire(timeout=lock.WAIT_SECONDS):
            raise TimeoutError("This campaign is in the middle of another call that changes it.")
        try:
            with self._mutex:
                self._prepare_file()
            journal = self._journal
            with journal.writing(may_be_read_only) if journal else contextlib.nullcontext():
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
