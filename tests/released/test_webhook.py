"""A program that reads the webhook's JSON goes on getting every field of the release."""

import json

import pytest

from pedtwin.engine.overrides import compose
from pedtwin.monitor import incidents, webhook
from pedtwin.record.migration import blank_record

RELEASED = {
    "id": "record-1",
    "event": "stale",
    "city": "A & <B>",
    "since": "2024-06-30T12:00:00Z",
    "text": "A &amp; &lt;B&gt;: no counts have arrived since 2024-06-30T12:00:00Z.",
    "content": "A & <B>: no counts have arrived since 2024-06-30T12:00:00Z.",
    "allowed_mentions": {"parse": []},
}


# The hosts of Teams' workflows also run flows that users have written.
@pytest.mark.parametrize(("form", "added"), [(None, set()), ("teams", {"type", "attachments"})])
def test_the_body_is_that_of_the_release(server, form, added):
    server.answer = lambda request: ""
    with blank_record() as store:
        store.set_facts(name="record", city=RELEASED["city"])
        incidents.announce(store, "stale", since=RELEASED["since"])
        webhook.deliver(store, server.url, 1, form)
    body = json.loads(server.requests[0].body)
    assert {name: value for name, value in body.items() if name not in added} == RELEASED


@pytest.mark.parametrize("typed", ["'https://host/a?b=c'", r"https://host/a?b\=c"])
def test_an_address_that_is_quoted_or_escaped_for_hydra_means_what_it_did(typed):
    assert compose("monitor", [f"webhook={typed}"])["webhook"] == "https://host/a?b=c"
