"""The copy on disk of the messages that must reach the broker."""

import logging
import sqlite3
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from drivers.errors import EcgError

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
APPLICATION_ID = int.from_bytes(b"ECGs")
# Delivered messages leave the file in batches; after a crash they are merely sent twice.
_DELETE_BATCH = 200
# After a failure, what could not be written is tried again this often, so many at a time.
RETRY_S = 1.0
_RETRY_BATCH = 5000


class Message(NamedTuple):
    number: int
    topic: str
    payload: bytes


class Spool:
    """An SQLite file that one process holds. What `add` returns from survives `kill -9`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        # Why the last write failed, and the messages that the file lacks.
        self.failure: str | None = None
        self.unsaved: dict[int, Message] = {}
        self._finished: set[int] = set()
        self._retry_at = 0.0
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(path, isolation_level=None, timeout=1)
        except (OSError, sqlite3.Error) as error:
            raise self._unusable(error) from None
        try:
            self._prepare()
        except (EcgError, sqlite3.Error) as error:
            self._db.close()
            raise self._unusable(error) from None

    def _unusable(self, error: Exception) -> EcgError:
        busy = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY
        reason = "another process is using it" if busy else error
        return EcgError(f"Cannot use {self.path} as a spool: {reason}. Give --spool another file.")

    def _prepare(self) -> None:
        db = self._db
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        (application,) = db.execute("PRAGMA application_id").fetchone()
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if application != APPLICATION_ID:
            if db.execute("SELECT 1 FROM sqlite_master").fetchone():
                raise EcgError("it is some other database")
            db.executescript(
                "BEGIN;"
                "CREATE TABLE messages (number INTEGER PRIMARY KEY, topic TEXT, payload BLOB);"
                f"PRAGMA application_id = {APPLICATION_ID};"
                f"PRAGMA user_version = {FORMAT_VERSION};"
                "COMMIT;"
            )
        elif version != FORMAT_VERSION:
            raise EcgError(f"its format is version {version}; this release reads {FORMAT_VERSION}")
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = NORMAL")
        db.executescript("BEGIN EXCLUSIVE; COMMIT;")

    def messages(self) -> Iterator[Message]:
        try:
            query = "SELECT number, topic, payload FROM messages ORDER BY number"
            yield from map(Message._make, self._db.execute(query))
        except sqlite3.Error as error:
            raise self._unusable(error) from None

    def add(self, message: Message) -> None:
        self.unsaved[message.number] = message
        self.save()

    def remove(self, number: int) -> None:
        self.unsaved.pop(number, None)
        self._finished.add(number)
        if len(self._finished) >= _DELETE_BATCH:
            self.save()

    def save(self) -> None:
        """Bring the file up to date, unless it has only just failed."""
        if not (self.unsaved or self._finished) or time.monotonic() < self._retry_at:
            return
        batch = list(islice(self.unsaved.values(), _RETRY_BATCH))
        try:
            with self._db:
                self._db.execute("BEGIN")
                self._db.executemany("DELETE FROM messages WHERE number = ?", zip(self._finished))
                self._db.executemany("INSERT OR REPLACE INTO messages VALUES (?, ?, ?)", batch)
        except sqlite3.Error as error:
            if not self.failure:
                log.warning(
                    "Cannot write to the spool %s: %s. Until that is mended, new beats and alarms "
                    "wait in memory only.",
                    self.path,
                    error,
                )
            self.failure, self._retry_at = str(error), time.monotonic() + RETRY_S
            return
        self._finished.clear()
        for message in batch:
            del self.unsaved[message.number]
        # A transaction that changes nothing succeeds on a full disk too.
        if self.failure and batch and not self.unsaved:
            self.failure = None
            log.info("The spool %s is being written again.", self.path)

    def close(self) -> None:
        self._retry_at = 0.0
        for _ in range(len(self.unsaved) // _RETRY_BATCH + 1):
            self.save()
        self._db.close()
