"""SQLite before 3.51.3 can lose a commit that meets another process's checkpoint."""

import sqlite3

import filelock
import pytest


@pytest.mark.slow
def test_every_writer_has_the_lock_until_its_commit_is_over(city, monkeypatch):
    connect, writes, unguarded = sqlite3.connect, [], []

    def is_locked():
        try:
            with filelock.FileLock(city.folder / "record.db.write.lock", blocking=False):
                return False
        except filelock.Timeout:
            return True

    def traced(path, *arguments, **options):
        connection, pending = connect(path, *arguments, **options), []

        def see(statement):
            verb = statement.split()[0]
            is_write = verb in ("INSERT", "UPDATE", "DELETE")
            if (is_write and not connection.in_transaction) or (verb == "COMMIT" and pending):
                (writes if is_locked() else unguarded).append(pending[:1] or statement)
                pending.clear()
            elif is_write:
                pending.append(statement)

        if path != ":memory:":
            connection.set_trace_callback(see)
        return connection

    monkeypatch.setattr(sqlite3, "connect", traced)
    for write in (
        lambda: city.monitor(250, 252),
        lambda: city.review.rule(city.finding("c0"), "fault"),
        lambda: city.audit(252, 253, "freeze=2023"),
    ):
        writes.clear()
        write()
        assert writes and unguarded == []
