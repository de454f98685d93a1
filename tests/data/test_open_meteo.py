"""The archive's last days are nulls, for a time that varies."""

import json
from datetime import date, timedelta

import pandas as pd
import pytest

from pedtwin.data.services.open_meteo import download_weather, weather_until_now
from tests.server import Reply

ARCHIVED, FORECAST = 10, 20  # degrees


def ago(days):
    return date.today() - timedelta(days=days)


def lagging(days):
    def answer(request):
        query, is_archive = request.query, request.path.endswith("archive")
        times = pd.date_range(query["start_date"], query["end_date"] + " 23:00", freq="h")
        known = [ARCHIVED if time.date() <= ago(days) else None for time in times]
        values = known if is_archive else [FORECAST] * len(times)
        hourly = {"time": list(times.strftime("%Y-%m-%dT%H:%M")), "temperature_2m": values}
        return json.dumps({"hourly": hourly | {"precipitation": values}})

    return answer


@pytest.mark.parametrize("first", [9, 6])
def test_nulls_are_asked_for_again_until_the_archive_has_those_hours(server, first):
    def known_hours(answer):
        server.answer = answer
        weather = download_weather(52, 7, ago(first), ago(6), f"{server.url}/archive")
        return 0 if weather is None else weather["temperature"].count()

    assert known_hours(lagging(7)) == 24 * (first - 6)
    assert known_hours(lambda request: Reply(404)) == 24 * (first - 6)
    assert known_hours(lagging(6)) == 24 * (first - 5)
    server.requests.clear()
    assert (known_hours(None), server.requests) == (24 * (first - 5), [])


@pytest.mark.parametrize("lag", [5, 7])
def test_the_forecast_goes_on_where_the_archive_ends(server, lag):
    server.answer = lagging(lag)
    weather = weather_until_now(52, 7, ago(9), ago(0), f"{server.url}/archive")
    assert weather["temperature"].tolist() == [ARCHIVED] * 24 * (10 - lag) + [FORECAST] * 24 * lag
