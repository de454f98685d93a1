"""Each chat service, as a local stand-in that refuses what the real one refuses."""

import html
import json
import re
import unicodedata

import pytest

from pedtwin.monitor import incidents, webhook
from pedtwin.record.migration import blank_record
from tests.server import Reply

PLAIN = "Bou292_T, King & Queen St"
HOSTILE = (
    "<!channel> @everyone <@123> <users/all> <at>Team</at> *bold* _it_ ~~no~~ `code` ||x||\n"
    "# Title [pay](https://example.org) {{DATE(2024-01-01T00:00:00Z)}} \\"
)
MARKUP = r"[*~`<>\[\]{}\n]|(?<!\w)_|_(?!\w)"


# Each returns its reply, or the text that it would show and whatever in that would act.


def slack(body):
    if not body.get("text"):
        return Reply(400, "no_text")
    acting = "[<>]" if body.get("mrkdwn") is False else MARKUP
    return html.unescape(body["text"]), re.findall(acting, body["text"])


def discord(body):
    if not 0 < len(body.get("content", "")) <= 2000:
        return Reply(400, '{"code": 50035}')
    unescaped = re.sub(r"\\\W|\\_", " ", body["content"])
    acting = re.findall(r"[*_~`|<\[\n]|://", unescaped)
    if body.get("allowed_mentions") != {"parse": []}:
        acting += re.findall("@everyone", body["content"])
    return re.sub(r"\\([\W_])", r"\1", body["content"]), acting


def google_chat(body):
    if set(body) - {"text", "cardsV2", "thread"} or not 0 < len(body.get("text", "")) <= 4096:
        return Reply(400, "Invalid JSON payload received. Unknown name")
    return body["text"], re.findall(MARKUP, body["text"])


def teams(body):
    for attachment in body.get("attachments", []) if body.get("type") == "message" else []:
        card = attachment["content"]
        is_card = attachment["contentType"] == "application/vnd.microsoft.card.adaptive"
        if is_card and card["type"] == "AdaptiveCard" and card["version"]:
            text = "".join(block["text"] for block in card["body"] if block["type"] == "TextBlock")
            return text, re.findall(MARKUP, text)
    return Reply(202)  # and nothing is shown


SERVICES = {service.__name__: service for service in (slack, discord, google_chat, teams)}


def deliver(server, service, name, form):
    """Return what the service shows of each kind of event, and the faults."""
    shown = []

    def answer(request):
        if isinstance(result := SERVICES[service](json.loads(request.body)), Reply):
            return result
        shown.append(result)
        return Reply(204)

    server.answer = answer
    finding = {"id": 3, "sensor": "a", "name": name, "summary": "It counts 40% too few."}
    incident = {"id": 1, "first": "one", "last": "two", "suspects": [finding] * 10}
    with blank_record() as store:
        store.set_facts(city="Town")
        incidents.announce(store, "finding_opened", finding=finding)
        incidents.announce(store, "closed", incident=incident)
        incidents.announce(store, "stale", since="2024-01-01T00:00:00Z")
        return shown, webhook.deliver(store, server.url, 1, form)


@pytest.mark.parametrize("service", SERVICES)
def test_an_ordinary_name_is_shown_as_it_is(server, service):
    shown, faults = deliver(server, service, PLAIN, service)
    assert (len(shown), faults) == (3, [])
    assert shown[0][0] == f"Town: finding 3 opened at {PLAIN}. It counts 40% too few."
    assert shown[2][0] == "Town: no counts have arrived since 2024-01-01T00:00:00Z."


@pytest.mark.parametrize("service", SERVICES)
@pytest.mark.parametrize("times", [1, 40])
def test_no_name_mentions_anybody_becomes_markup_or_overfills_a_message(server, service, times):
    shown, faults = deliver(server, service, HOSTILE * times, service)
    assert ([acting for _, acting in shown], faults) == ([[]] * 3, [])
    assert HOSTILE.replace("\n", " ") in unicodedata.normalize("NFKC", shown[0][0])


@pytest.mark.parametrize("service", ["teams", "google_chat"])
def test_the_body_for_programs_would_not_do(server, service):
    assert deliver(server, service, PLAIN, "json")[0] == []


@pytest.mark.parametrize(
    ("url", "form"),
    [
        ("hooks.slack.com/services/T0/B0/x", "slack"),
        ("hooks.slack.com/triggers/T0/1/x", "json"),
        ("prod-1.westus.logic.azure.com:443/workflows/0/triggers/manual?sig=x", "teams"),
        ("a.b.environment.api.powerplatform.com/powerautomate/automations/direct/x", "teams"),
        ("discord.com/api/webhooks/1/x?thread_id=2", "discord"),
        ("discord.com/api/webhooks/1/x/slack", "json"),
        ("chat.googleapis.com/v1/spaces/A/messages?key=x&token=y", "google_chat"),
        ("example.org/api/webhooks/1/x", "json"),
        ("example.org/chat.googleapis.com/x", "json"),
    ],
)
def test_the_host_chooses_the_format(url, form):
    assert webhook.format_of(f"https://{url}") == form


def test_a_refusal_that_quotes_the_address_keeps_none_of_it(server):
    server.answer = lambda request: Reply(400, f"Bad {request.path} {request.query}")
    with blank_record() as store:
        incidents.announce(store, "stale", since="noon")
        url = f"{server.url}/hook/s3cret-0123456789?token=s3cret-9876543210"
        (fault,) = webhook.deliver(store, url, 1)
        (kept,) = store.execute("SELECT reply FROM refused").fetchone()
    assert "Bad /hook/***" in fault and "s3cret" not in fault + kept
