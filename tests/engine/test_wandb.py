import json
import struct

import pytest
import wandb
from wandb.proto.wandb_internal_pb2 import Record

from tests.support import read_metrics, run_train

_BLOCK, _HEADER = 32768, 7


def read_records(path):
    """Read the log that `wandb sync` would upload: protobuf records in LevelDB's log format."""
    data, position, pending = path.read_bytes(), _HEADER, b""
    while position + _HEADER <= len(data):
        if (room := -position % _BLOCK) and room < _HEADER:
            position += room
            continue
        _, size, kind = struct.unpack_from("<IHB", data, position)
        pending += data[position + _HEADER : position + _HEADER + size]
        position += _HEADER + size
        if kind in (1, 4):  # a whole record, or the last part of one
            yield Record.FromString(pending)
            pending = b""


def values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


@pytest.fixture
def offline_run(tmp_path, rendered):
    run_train(tmp_path, "logger=wandb", "logger.offline=true", "lambda=3")
    assert wandb.run is None
    wandb.teardown()
    (log,) = tmp_path.glob("wandb/offline-run-*/*.wandb")
    return log.parent, list(read_records(log))


@pytest.mark.slow
def test_wandb_receives_config_metrics_tables_and_plots(offline_run, tmp_path):
    folder, records = offline_run
    config = values(item for record in records for item in record.config.update)
    history = values(item for record in records for item in record.history.item)
    assert (config["lambda"], config["model"]["lambda_det"]) == (3, 3)
    assert any("simulated" in record.run.tags for record in records)
    metrics = read_metrics(tmp_path)
    assert {key: history[key] for key in metrics} == metrics
    assert history["train/conservation"] > 0

    (table,) = folder.glob("files/media/table/tables/attacks*")
    assert [row[0] for row in json.loads(table.read_text())["data"]][:2] == ["none", "replay_24"]
    plots = {path.name.split("_")[0] for path in folder.glob("files/media/images/plots/*.png")}
    assert plots == {"map", "predictions", "scores", "far", "delays"}
