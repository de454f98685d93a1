"""Sends the outbox to a webhook, in a form that chat services take as well as programs."""

import html
import json
from typing import Any

from pedtwin._core import web
from pedtwin._core.console import note
from pedtwin.record.store import Store

_ABOUT_THE_MESSAGE = (400, 413, 422)  # other refusals are about the address
_MAX_CHARACTERS = 1900  # Discord takes 2,000
_MAX_NAMED = 8


def deliver(store: Store, url: str, attempts: int) -> list[str]:
    """Send the outbox in order, and return the faults that waiting will not mend.

    A message leaves the outbox only once it is answered, so it may arrive twice.
    """
    refusals, faults = [], []
    while row := store.execute("SELECT * FROM outbox ORDER BY id LIMIT 1").fetchone():
        message, refusal = {"id": f"{store.fact('name')}-{row[0]}", **json.loads(row[1])}, None
        try:
            web.send(url, message | for_chat(message), attempts)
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


def for_chat(message: dict[str, Any]) -> dict[str, Any]:
    """Return the fields that Slack and Teams (`text`) and Discord (`content`) require."""
    sentence = _sentence(message)[:_MAX_CHARACTERS]
    # A counter's name must not call the whole channel, by <!channel> or by @everyone.
    return {
        "text": html.escape(sentence, quote=False),
        "content": sentence,
        "allowed_mentions": {"parse": []},
    }


def _sentence(message: dict[str, Any]) -> str:
    city, event = message["city"], message["event"]
    if event == "stale":
        return f"{city}: no counts have arrived since {message['since']}."
    if finding := message.get("finding"):
        state = "opened" if event == "finding_opened" else "closed"
        counter = finding["name"] or finding["sensor"]
        return f"{city}: finding {finding['id']} {state} at {counter}. {finding['summary']}"
    incident = message["incident"]
    names = [
        (each["name"] or each["sensor"]) + (f" ({each['kind']})" if each.get("kind") else "")
        for each in incident["suspects"]
    ]
    if len(names) > _MAX_NAMED:
        names[_MAX_NAMED:] = [f"and {len(names) - _MAX_NAMED} more"]
    when = f"at {incident['first']}"
    if event == "closed":
        when = f"after alarms from {incident['first']} to {incident['last']}"
    suspects = f" Suspects: {', '.join(names)}." if names else ""
    return f"{city}: incident {incident['id']} {event} {when}.{suspects}"
