"""Runs `traffic-anomaly` on a table of counts: `python rival_script.py IN OUT`, both Parquet.

It needs an older pandas than pedtwin does, so it runs under an interpreter of its own, and this
file imports nothing of pedtwin.
"""

import sys
import time

import pandas as pd


def main(source: str, target: str) -> None:
    """Write `method`, `sensor`, `time` and `score` of each alarm, and the `seconds` taken."""
    import traffic_anomaly as library  # type: ignore[import-not-found]

    rows = pd.read_parquet(source)
    names = {"datetime_column": "time", "entity_grouping_columns": ["sensor"]}
    hourly = {"freq_minutes": 60, "drop_days": 0, "min_time_of_day_samples": 5, **names}

    # Log counts over the city's, with one usual week: a rolling median would absorb a long fault.
    relative = library.decompose(
        rows, value_column="relative", rolling_window_enable=False, **hourly
    )
    z = library.anomaly(relative, value_column="relative", entity_threshold=2.5, **names)

    # The three functions as its manual chains them are what is timed.
    start = time.process_time()
    parts = library.decompose(
        rows, value_column="count", rolling_window_days=28, min_rolling_window_samples=120, **hourly
    )
    geh = library.anomaly(
        parts.assign(city=0),
        value_column="count",
        group_grouping_columns=["city"],
        entity_threshold=6.0,
        GEH=True,
        MAD=True,
        log_adjust_negative=True,
        **names,
    )
    seconds = time.process_time() - start
    scale = relative["resid"].abs().groupby(relative["sensor"]).transform("median") + 1e-3
    scaled = relative[["time", "sensor"]].assign(value=(relative["resid"] / scale).clip(-6, 6))
    start = time.process_time()
    steps = library.changepoint(scaled, "time", "value", "sensor", score_threshold=0.05)
    seconds += time.process_time() - start

    alarms = [
        z[z["anomaly"]].assign(method="z", score=1.0),
        geh[geh["anomaly"]].assign(method="geh", score=1.0),
        steps.assign(method="changepoint"),
    ]
    table = pd.concat([part[["method", "sensor", "time", "score"]] for part in alarms])
    table.assign(seconds=seconds).to_parquet(target, index=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
