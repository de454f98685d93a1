"""The body that each receiver of a webhook takes.

Names come from users' files, so none may mention anybody, make a link or change the layout.
"""

import html
import re
from collections.abc import Callable
from typing import Any, Literal
from urllib.parse import urlsplit

Format = Literal["json", "slack", "teams", "discord", "google_chat"]
Message = dict[str, Any]

_MAX_CHARACTERS = 1900  # Discord takes 2,000, and the others more
_MAX_NAMED = 8
_TO_FULL_WIDTH = 0xFEE0  # from an ASCII character's code
# Of a host and path. Other addresses of these hosts, such as Slack's workflows, take any fields.
_ADDRESSES: dict[Format, str] = {
    "slack": r"hooks\.slack(-gov)?\.com/services/.*",
    "teams": r"[^/]+\.(logic\.azure\.(com|us)|api\.powerplatform\.com|webhook\.office\.com)/.*",
    "discord": r"(\w+\.)?discord(app)?\.com/api(/v\d+)?/webhooks/\d+/[^/]+/?",
    "google_chat": r"chat\.googleapis\.com/.*",
}


def format_of(url: str) -> Format:
    """Return the format that the service at `url` takes."""
    parts = urlsplit(url)
    place = f"{parts.hostname}{parts.path}"
    return next((name for name, own in _ADDRESSES.items() if re.fullmatch(own, place)), "json")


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

    The other fields stay, since flows of the users' own read them at the same hosts.
    """
    block = {"type": "TextBlock", "text": _without_markup(sentence), "wrap": True}
    card = {"type": "AdaptiveCard", "version": "1.2", "body": [block]}
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}
    return _json(message, sentence) | {"type": "message", "attachments": [attachment]}


def _discord(message: Message, sentence: str) -> Message:
    escaped = re.sub(r"[\\*_~`|<>\[\]#@]|:(?=//)|^[-+]", r"\\\g<0>", _one_line(sentence))
    return {"content": escaped[:_MAX_CHARACTERS], "allowed_mentions": {"parse": []}}


def _google_chat(message: Message, sentence: str) -> Message:
    """It refuses a body with any field that it does not know."""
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
