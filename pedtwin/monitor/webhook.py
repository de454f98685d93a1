"""Sends the outbox to a webhook, with the body that its receiver takes.

Names come from users' files, so none may mention anybody, make a link or change the layout.
"""

import html
import json
import re
from collections.abc import Callable
from typing import Any, Literal
from urllib.parse import urlsplit

from pedtwin._core import web
from pedtwin._core.console import note
from pedtwin.record.store import Store

Format = Literal["json", "slack", "teams", "discord", "google_chat"]
Message = dict[str, Any]

_MAX_CHARACTERS = 1900  # Discord takes 2,000, and the others more
_MAX_NAMED = 8
_TO_FULL_WIDTH = 0xFEE0  # added to an ASCII character's code
# Patterns of a host and a path. Other paths there, such as Slack's workflows, take any fields.
_ADDRESSES: dict[Format, str] = {
    "slack": r"hooks\.slack(-gov)?\.com/services/.*",
    "teams": r"[^/]+\.(logic\.azure\.(com|us)|api\.powerplatform\.com|webhook\.office\.com)/.*",
    "discord": r"(\w+\.)?discord(app)?\.com/api(/v\d+)?/webhooks/\d+/[^/]+/?",
    "google_chat": r"chat\.googleapis\.com/.*",
}
_BAD_MESSAGE = 400, 413, 422  # these statuses refuse one message, and others refuse the address


def deliver(store: Store, url: str, attempts: int, form: Format | None = None) -> list[str]:
    """Send the outbox in order, and return the problems that waiting will not solve.

    A message leaves the outbox only once it is answered, so it may arrive twice.
    """
    form = form or format_of(url)
    refusals, problems = [], []
    while row := store.execute("SELECT * FROM outbox ORDER BY id LIMIT 1").fetchone():
        number, text = row
        message = {"id": f"{store.fact('name')}-{number}", **json.loads(text)}
        refusal = None
        try:
            web.send(url, body(message, form), attempts)
        except web.DownloadError as error:
            status = error.status if isinstance(error, web.RefusedError) else None
            if status not in _BAD_MESSAGE:
                (waiting,) = store.execute("SELECT count(*) FROM outbox").fetchone()
                why = f"The webhook failed ({error}); {waiting:,} messages wait for the next try"
                if status:
                    problems.append(f"{why}, so check webhook=")
                else:
                    note(why)
                break
            refusal = str(error)
            refusals.append(refusal)
        with store.transaction():
            if refusal:  # it would be refused for ever, and hold up all that follow
                store.execute("CREATE TABLE IF NOT EXISTS refused (id INTEGER, message, reply)")
                store.execute("INSERT INTO refused VALUES (?, ?, ?)", [number, text, refusal])
            store.execute("DELETE FROM outbox WHERE id = ?", [number])
    if refusals:
        problems.append(
            f"The webhook refused {len(refusals):,} messages ({refusals[0]}); they are kept in "
            "the table `refused`, so check what it expects"
        )
    return problems


def format_of(url: str) -> Format:
    """Return the format that the service at `url` takes."""
    parts = urlsplit(url)
    place = f"{parts.hostname}{parts.path}"
    for form, pattern in _ADDRESSES.items():
        if re.fullmatch(pattern, place):
            return form
    return "json"


def body(message: Message, form: Format) -> Message:
    """Return what to post for a `message` of the outbox."""
    return _BODIES[form](message, _sentence(message)[:_MAX_CHARACTERS])


def _json(message: Message, sentence: str) -> Message:
    """For programs, and for the chat services that copy Slack's `text` or Discord's `content`."""
    escaped = html.escape(sentence, quote=False)
    return message | {"text": escaped, "content": sentence, "allowed_mentions": {"parse": []}}


def _slack(message: Message, sentence: str) -> Message:
    text = html.escape(_one_line(sentence), quote=False)
    return {"text": text, "mrkdwn": False, "unfurl_links": False, "unfurl_media": False}


def _teams(message: Message, sentence: str) -> Message:
    """A workflow answers 202 to any body, and then drops it unless it has a card.

    The other fields stay, since flows that users have written read them at the same hosts.
    """
    block = {"type": "TextBlock", "text": _without_markup(sentence), "wrap": True}
    card = {"type": "AdaptiveCard", "version": "1.2", "body": [block]}
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}
    return _json(message, sentence) | {"type": "message", "attachments": [attachment]}


def _discord(message: Message, sentence: str) -> Message:
    escaped = re.sub(r"[\\*_~`|<>\[\]#@]|:(?=//)|^[-+]", r"\\\g<0>", _one_line(sentence))
    return {"content": escaped[:_MAX_CHARACTERS], "allowed_mentions": {"parse": []}}


def _google_chat(message: Message, sentence: str) -> Message:
    """Google Chat refuses a body with any field that it does not know."""
    return {"text": _without_markup(sentence)}


_BODIES: dict[Format, Callable[[Message, str], Message]] = {
    "json": _json,
    "slack": _slack,
    "teams": _teams,
    "discord": _discord,
    "google_chat": _google_chat,
}


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _without_markup(text: str) -> str:
    """For services with no escapes: put the full-width form in place of each sign of markup.

    An underscore within a word is no such sign, and many ids have one.
    """
    signs = r"[\\*~`<>\[\]{}]|(?<![^\W_])_|_(?![^\W_])|^[-+#]"
    return re.sub(signs, lambda sign: chr(ord(sign[0]) + _TO_FULL_WIDTH), _one_line(text))


def _sentence(message: Message) -> str:
    city, event = message["city"], message["event"]
    if event == "stale":
        return f"{city}: no counts have arrived since {message['since']}."
    if finding := message.get("finding"):
        state = "opened" if event == "finding_opened" else "closed"
        counter = finding["name"] or finding["sensor"]
        return f"{city}: finding {finding['id']} {state} at {counter}. {finding['summary']}"
    incident = message["incident"]
    names = []
    for suspect in incident["suspects"]:
        name = suspect["name"] or suspect["sensor"]
        names.append(f"{name} ({suspect['kind']})" if suspect.get("kind") else name)
    if len(names) > _MAX_NAMED:
        names[_MAX_NAMED:] = [f"and {len(names) - _MAX_NAMED} more"]
    when = f"at {incident['first']}"
    if event == "closed":
        when = f"after alarms from {incident['first']} to {incident['last']}"
    suspects = f" Suspects: {', '.join(names)}." if names else ""
    return f"{city}: incident {incident['id']} {event} {when}.{suspects}"
