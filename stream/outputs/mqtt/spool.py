"""The messages that must reach the broker: a bounded queue, and its copy on disk."""

import logging
import sqlite3
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from drivers.errors import EcgError

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
APPLICATION_ID = int.from_bytes(b"ECGs")
# Delivered messages leave the file in batches; after a crash they are merely sent twice.
_DELETE_BATCH = 200


class Message(NamedTuple):
    number: int
    topic: str
    payload: bytes


class Spool:
    """An SQLite file that one process holds. What `add` returns from survives `kill -9`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        # Whether some message could not be written.
        self.incomplete = False
        self._failing = False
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
        written = self._write("INSERT INTO messages VALUES (?, ?, ?)", [message])
        if not written:
            self.incomplete = True

    def delete(self, numbers: Iterable[int]) -> None:
        self._write("DELETE FROM messages WHERE number = ?", ((number,) for number in numbers))

    def _write(self, statement: str, rows: Iterable[tuple[Any, ...]]) -> bool:
        try:
            with self._db:
                self._db.execute("BEGIN")
                self._db.executemany(statement, rows)
        except sqlite3.Error as error:
            if not self._failing:
                log.warning(
                    "Cannot write to the spool %s: %s. Until that is mended, new beats and alarms "
                    "wait in memory only.",
                    self.path,
                    error,
                )
            self._failing = True
            return False
        return True

    def close(self) -> None:
        self._db.close()


class Backlog:
    """First in, first out. A message stays until it is acknowledged or the limit pushes it out."""

    def __init__(self, limit: int, spool: Spool | None = None) -> None:
        self.limit = limit
        self.spool = spool
        self.dropped = 0
        self.waiting = deque(spool.messages() if spool else ())
        self._sent: dict[int, Message] = {}
        self._finished: list[int] = []
        self.last_number = self.waiting[-1].number if self.waiting else 0

    def __len__(self) -> int:
        return len(self.waiting) + len(self._sent)

    def add(self, topic: str, payload: bytes) -> None:
        self.last_number += 1
        message = Message(self.last_number, topic, payload)
        if self.spool:
            self.spool.add(message)
        self.waiting.append(message)
        if len(self.waiting) > self.limit:
            self._finish(self.waiting.popleft().number)
            self.dropped += 1

    def take(self) -> Message:
        message = self.waiting.popleft()
        self._sent[message.number] = message
        return message

    def acknowledge(self, message: Message) -> None:
        self._sent.pop(message.number, None)
        self._finish(message.number)

    def rewind(self) -> None:
        """After a lost connection: what was not acknowledged goes first again."""
        self.waiting.extendleft(reversed(self._sent.values()))
        self._sent.clear()

    def delivered_through(self, number: int) -> bool:
        oldest = next(iter(self._sent.values() or self.waiting), None)
        return oldest is None or oldest.number > number

    def _finish(self, number: int) -> None:
        if self.spool:
            self._finished.append(number)
            if len(self._finished) >= _DELETE_BATCH or not self:
                self._purge(self.spool)

    def _purge(self, spool: Spool) -> None:
        spool.delete(self._finished)
        self._finished.clear()

    def close(self) -> None:
        if self.spool:
            self._purge(self.spool)
            self.spool.close()
