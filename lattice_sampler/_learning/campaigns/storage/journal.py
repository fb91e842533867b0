"""An append-only file of JSON lines that survives a kill, a full disk and a second writer."""

import codecs
import contextlib
import errno
import json
import os
from collections.abc import Callable, Iterator
from io import FileIO
from pathlib import Path

from lattice_sampler._learning.campaigns.storage.lock import locked

READ_ONLY = (errno.EACCES, errno.EPERM, errno.EROFS)


def _is_torn(line: bytes) -> bool:
    """Tell whether a line is the start of a JSON object, or the zeros that a power cut leaves."""
    try:
        json.loads(line.decode("utf-8", "replace"))
    except (ValueError, RecursionError):
        return line.startswith((b"{", b"\0"))
    return False


def _stamp(status: os.stat_result) -> tuple[int, ...]:
    return status.st_ino, status.st_size, status.st_mtime_ns


def _open_existing(path: str, flags: int) -> int:
    return os.open(path, flags & ~os.O_CREAT)


class Journal:
    """A file of lines. `on_read` gets the whole ones and a torn last one, whenever they change.

    If `on_read` raises, the file counts as unread, and nothing is written to it.
    """

    def __init__(self, path: Path, on_read: Callable[[list[bytes], bytes], None]) -> None:
        self.path = path
        self._on_read = on_read
        self._file: FileIO | None = None
        self._seen: tuple[int, ...] | None = None
        # In bytes: the whole file, and the file without a torn last line.
        self._size = self._end = 0
        self._lacks_newline = False
        self.is_blank = True

    def refresh(self) -> None:
        """Read the file if it has changed. If it is gone, what was read before stands."""
        if self._file is None:
            with contextlib.suppress(FileNotFoundError), FileIO(self.path) as file:
                self._read(file)

    def _read(self, file: FileIO) -> None:
        if (stamp := _stamp(os.fstat(file.fileno()))) == self._seen:
            return
        file.seek(0)
        data = file.readall()
        lines = data.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)
        unfinished = bool(lines) and not lines[-1].endswith((b"\n", b"\r"))
        torn = lines.pop() if unfinished and _is_torn(lines[-1]) else b""
        self._on_read(lines, torn)
        self._size = len(data)
        self._end = len(data) - len(torn)
        self._lacks_newline = unfinished and not torn
        self.is_blank = not any(map(bytes.strip, lines))
        self._seen = stamp

    def create(self, lines: bytes = b"") -> None:
        """Make the file, and put it on the disk. With any `lines`, it must not exist yet."""
        with self.path.open("xb" if lines else "ab") as file:
            try:
                file.write(lines)
                file.flush()
                os.fsync(file.fileno())
            except BaseException:
                if lines:  # A part of them would look like another study.
                    self.path.unlink()
                raise
        self._seen = None
        with contextlib.suppress(OSError):  # Windows cannot open a folder.
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    @contextlib.contextmanager
    def writing(self, may_be_read_only: bool = False) -> Iterator[None]:
        """Lock the file and catch up with it, so that `append` can be called.

        A caller that expects to append nothing can accept a read-only file.
        """
        try:
            file = FileIO(str(self.path), "a+", opener=_open_existing)
        except OSError as error:
            if not may_be_read_only or error.errno not in READ_ONLY:
                raise
            file = FileIO(self.path)
        with file, locked(file) if file.writable() else contextlib.nullcontext():
            self._read(file)
            try:
                self._file = file
                yield
                if (status := os.fstat(file.fileno())).st_size == self._size:
                    self._seen = _stamp(status)
            finally:
                self._file = None

    def append(self, lines: bytes) -> None:
        """Put lines on the disk, in place of a torn one. If that fails, none of them stays."""
        assert self._file is not None
        file = self._file
        if not file.writable():
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(self.path))
        status = os.fstat(file.fileno())
        if status.st_size != self._size or not os.path.samestat(status, self.path.stat()):
            raise OSError(f"{self.path} was changed by another program while it was in use.")
        data = b"\n" + lines if self._lacks_newline else lines
        self._seen = None  # If the caller is interrupted, the next refresh reads the truth.
        try:
            if self._size > self._end:
                file.truncate(self._end)
            rest = memoryview(data)
            while rest:
                rest = rest[file.write(rest) :]
            os.fsync(file.fileno())
        except BaseException as error:
            with contextlib.suppress(OSError):
                file.truncate(self._end)
                self._size = self._end
            if isinstance(error, OSError) and error.errno is not None:
                error.filename = str(self.path)
            raise
        self._size = self._end = self._end + len(data)
        self._lacks_newline = self.is_blank = False
