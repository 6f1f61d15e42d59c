"""Finished tasks, kept in an SQLite file so that a study can resume."""

import io
import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version

import numpy as np

from ..errors import InputError

Arrays = dict[str, np.ndarray]

VERSION = 1
_APPLICATION = int.from_bytes(b"mcim", "big")
# Release 0.1.0 has no such table, and reads and writes a file that has one. So VERSION stays.
_WRITERS = "CREATE TABLE IF NOT EXISTS writers (key TEXT PRIMARY KEY, mfbcim TEXT)"


class Journal:
    """Each task's result, and the version of mfbcim that wrote it.

    Each entry is one transaction, so a study that is killed leaves only whole ones.
    """

    def __init__(self, path: str | os.PathLike[str] = ":memory:") -> None:
        self.path = path
        self._mfbcim_version = version("mfbcim")
        with self._guarded():
            self._db = sqlite3.connect(path, timeout=30, isolation_level=None)
            try:
                self._prepare()
            except BaseException:
                self._db.close()
                raise

    def _prepare(self) -> None:
        db = self._db
        if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
            db.executescript(
                f"BEGIN; PRAGMA application_id = {_APPLICATION}; PRAGMA user_version = {VERSION};"
                "CREATE TABLE IF NOT EXISTS tasks (key TEXT PRIMARY KEY, arrays BLOB); COMMIT"
            )
        if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION:
            raise InputError(f"{self.path} is not a study's saved progress")
        stored = db.execute("PRAGMA user_version").fetchone()[0]
        if stored != VERSION:
            raise InputError(
                f"{self.path} has format version {stored}, and this mfbcim reads version "
                f"{VERSION}; upgrade mfbcim"
            )

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise InputError(f"cannot keep the study's progress in {self.path}: {error}") from None
        except sqlite3.Error as error:
            raise self._damaged(str(error)) from None

    def _damaged(self, cause: str) -> InputError:
        return InputError(f"{self.path} is damaged ({cause}); delete it to start the study afresh")

    @property
    def empty(self) -> bool:
        with self._guarded():
            return not self._db.execute("SELECT 1 FROM tasks").fetchone()

    def written_by(self) -> dict[str, str | None]:
        """Each finished task's key, and the version of mfbcim that wrote it, if that is known."""
        with self._guarded():
            writers = dict.fromkeys(key for (key,) in self._db.execute("SELECT key FROM tasks"))
            if self._db.execute("SELECT 1 FROM sqlite_master WHERE name = 'writers'").fetchone():
                writers.update(self._db.execute("SELECT key, mfbcim FROM writers"))
            return writers

    def get(self, key: str) -> Arrays | None:
        """Return a task's result, or None if the task has not been finished."""
        with self._guarded():
            row = self._db.execute("SELECT arrays FROM tasks WHERE key = ?", (key,)).fetchone()
        if row is None:
            return None
        try:
            return dict(np.load(io.BytesIO(row[0])))
        except MemoryError:
            raise
        except Exception:  # SQLite checks no contents, and NumPy's reader can fail in many ways
            raise self._damaged("a task's result cannot be read") from None

    def put(self, key: str, arrays: Arrays) -> None:
        packed = io.BytesIO()
        np.savez_compressed(packed, **arrays)  # type: ignore[arg-type]
        with self._guarded(), self._db:  # commits, or rolls back
            self._db.execute("BEGIN IMMEDIATE")
            self._db.execute(_WRITERS)
            self._db.execute("REPLACE INTO tasks VALUES (?, ?)", (key, packed.getvalue()))
            self._db.execute("REPLACE INTO writers VALUES (?, ?)", (key, self._mfbcim_version))

    def close(self) -> None:
        self._db.close()
