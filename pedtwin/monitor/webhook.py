"""Sends the outbox to a webhook."""

import json

from pedtwin._core import web
from pedtwin._core.console import note
from pedtwin.monitor import chat
from pedtwin.record.store import Store

_ABOUT_THE_MESSAGE = (400, 413, 422)  # other refusals are about the address


def deliver(store: Store, url: str, attempts: int, form: chat.Format | None = None) -> list[str]:
    """Send the outbox in order, and return the faults that waiting will not mend.

    A message leaves the outbox only once it is answered, so it may arrive twice.
    """
    refusals, faults, form = [], [], form or chat.format_of(url)
    while row := store.execute("SELECT * FROM outbox ORDER BY id LIMIT 1").fetchone():
        message, refusal = {"id": f"{store.fact('name')}-{row[0]}", **json.loads(row[1])}, None
        try:
            web.send(url, chat.body(message, form), attempts)
        except web.DownloadError as error:
            status = error.status if isinstance(error, web.RefusedError) else None
            if status not in _ABOUT_THE_MESSAGE:
                (waiting,) = store.execute("SELECT count(*) FROM outbox").fetchone()
                why = f"The webhook failed ({error}); {waiting:,} messages wait for the next try"
                if status:
                    faults.append(f"{why}, so check webhook=")
                else:
                    note(why)
                break
            refusals.append(refusal := str(error))
        with store.transaction():
            if refusal:  # it would be refused for ever, and hold up all that follow
                store.execute("CREATE TABLE IF NOT EXISTS refused (id INTEGER, message, reply)")
                store.execute("INSERT INTO refused VALUES (?, ?, ?)", [*row, refusal])
            store.execute("DELETE FROM outbox WHERE id = ?", [row[0]])
    if refusals:
        faults.append(
            f"The webhook refused {len(refusals):,} messages ({refusals[0]}); they are kept in "
            "the table `refused`, so check what it expects"
        )
    return faults
