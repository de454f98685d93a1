import pytest
import torch

from pedtwin._core.storage import atomic_file
from pedtwin.checkpoint import load_detector
from pedtwin.errors import CheckpointError, ConfigError


@pytest.fixture
def checkpoint(twin_run):
    return torch.load(twin_run / "model.ckpt", weights_only=True)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_the_file_alone_rebuilds_the_detector_and_its_site(twin_run, checkpoint, city):
    assert checkpoint["pedtwin"]["format_version"] == 1
    detector = load_detector(twin_run / "model.ckpt", lambda_det=0.5)
    assert (detector.site.sensors, detector.site.title) == (city.site.sensors, city.site.title)
    assert (detector.hparams["lambda_tr"], detector.lambda_det) == (10, 0.5)


def test_a_newer_format_is_refused(checkpoint, tmp_path):
    checkpoint["pedtwin"]["format_version"] = 99
    torch.save(checkpoint, tmp_path / "model.ckpt")
    with pytest.raises(CheckpointError, match=r"version 99.*upgrade"):
        load_detector(tmp_path / "model.ckpt")


def test_a_checkpoint_cannot_run_code(checkpoint, tmp_path):
    path = tmp_path / "model.ckpt"
    torch.save(checkpoint | {"extra": Trap(tmp_path / "sprung")}, path)
    with pytest.raises(CheckpointError, match="more than tensors"):
        load_detector(path)
    assert not (tmp_path / "sprung").exists()

    checkpoint["pedtwin"]["detector"] = "collections.OrderedDict"
    torch.save(checkpoint, path)
    with pytest.raises(ConfigError, match="No detector named"):
        load_detector(path)


@pytest.mark.parametrize("size", [0, 3, 5000])
def test_a_truncated_checkpoint_is_explained(twin_run, tmp_path, size):
    (tmp_path / "model.ckpt").write_bytes((twin_run / "model.ckpt").read_bytes()[:size])
    with pytest.raises(CheckpointError, match="damaged"):
        load_detector(tmp_path / "model.ckpt")


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path):
    (tmp_path / "file").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_file(tmp_path / "file") as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
