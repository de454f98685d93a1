import pytest

from pedtwin.errors import ConfigError
from pedtwin.review.access import Access
from pedtwin.review.server import build_app

TOKEN = "a long secret"


@pytest.mark.parametrize(
    ("access", "headers", "status"),
    [
        ({}, {}, 200),
        ({}, {"Origin": "http://localhost", "Sec-Fetch-Site": "same-origin"}, 200),
        ({}, {"Origin": "http://localhost:81"}, 403),
        ({}, {"Origin": "null"}, 403),
        ({}, {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "navigate"}, 403),
        ({}, {"Host": "other.example", "Origin": "http://other.example"}, 403),
        ({"token": TOKEN}, {}, 401),
        ({"token": TOKEN}, {"Authorization": "Bearer wrong"}, 401),
        ({"token": TOKEN}, {"Authorization": f"Bearer {TOKEN}"}, 200),
        ({"token": TOKEN}, {"Authorization": f"Bearer {TOKEN}", "Host": "city.example"}, 403),
        (
            {"token": TOKEN, "host_names": ["City.example"]},
            {"Authorization": f"Bearer {TOKEN}", "Host": "city.example"},
            200,
        ),
    ],
)
def test_only_its_own_page_or_the_token_may_read_and_rule(review, access, headers, status):
    client = build_app(review, Access(**access)).test_client()  # it opens no socket
    verdict = {"finding": int(review.findings.index[0]), "verdict": "fault"}
    for path in "api/findings", "api/session", "api/part?name=city", "download/growth.csv":
        with client.get(path, headers=headers) as reply:
            assert reply.status_code == status
    assert client.post("/api/verdicts", json=verdict, headers=headers).status_code == status
    assert client.post("/api/verdicts", data=verdict, headers=headers).status_code != 200
    assert len(review.verdicts) == (status == 200)


@pytest.mark.parametrize("access", [{"host": "0.0.0.0"}, {"host_names": ["a"]}, {"token": "123"}])
def test_it_leaves_loopback_only_with_a_token_worth_having(access):
    with pytest.raises(ConfigError, match="token"):
        Access(**access)
