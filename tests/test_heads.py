"""Any model's residuals can be scored by any head, with no second training."""

import json
from dataclasses import replace

import pytest
import torch
from torch.testing import assert_close

import pedtwin
from pedtwin._core.registry import DETECTORS, HEADS
from pedtwin.cli import main
from pedtwin.conformance import check_detector
from pedtwin.engine.overrides import compose
from pedtwin.errors import CheckpointError, ConfigError
from pedtwin.heads import Headed, fitted_under, model_weights
from tests.baselines.pretrained import small_options
from tests.support import QUICK, built, fitted, score, weights_of, write_town

QUICKLY = {"robust": {}, "sequential": {"fit_steps": 20}}
WITHOUT_RESIDUALS = {
    *("cusum", "ewma", "iforest", "operator_rules", "resilient_l1", "rolling_cusum", "random"),
    *("dada", "dada_scratch", "star", "star_scratch", "dcdetector", "dualtf", "balance"),
}


def under(name, head, city):
    return fitted_under(fitted(name, city), {"name": head, **QUICKLY[head]}, city)


@pytest.mark.slow
@pytest.mark.parametrize("head", HEADS.names())
@pytest.mark.parametrize("name", ["seasonal_naive", "usad"])  # a forecast, and signed residuals
def test_a_model_under_a_head_conforms(name, head):
    check_detector(name, head={"preset": head, **QUICKLY[head]})


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(DETECTORS.names()) - WITHOUT_RESIDUALS - {"checksum"}))
@torch.no_grad()
def test_a_reading_that_falls_lowers_its_own_residual(name, city, tmp_path):
    model = built(name, city, **small_options(name, tmp_path))
    if not model.has_residuals:
        assert Headed(model, {"name": "robust"}).abilities >= {pedtwin.detector.Ability.FORECAST}
        return
    model.fit_statistics(city.training_streams())
    stream = city.stream(city.splits.train).hours(0, 182)
    state = model.signed_residuals(stream.hours(0, 181), model.initial_state(1))[1]
    last = stream.hours(181, None)
    lie = replace(last, counts=last.counts * torch.tensor([0.3] + [1] * 6))
    honest, lied = (model.signed_residuals(each, state)[0][0, 0, 0] for each in (last, lie))
    assert -2.5 < lied - honest < -0.05  # log 0.3, less whatever the model follows of the lie


@pytest.mark.parametrize("name", ["cusum", "dcdetector"])
def test_a_model_with_no_residuals_is_refused_before_it_trains(city, name, tmp_path):
    with pytest.raises(ConfigError, match="neither a forecast nor signed residuals"):
        pedtwin.train(city, name, head="robust", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_the_robust_head_on_weekly_medians_is_the_rolling_chart(city):
    chart, headed = fitted("rolling_cusum", city), under("weekly_median", "robust", city)
    headed.head.spread.copy_(chart.reference.spread)  # they are fitted on other hours
    headed.head.adjustment.copy_(chart.adjustment)
    stream = city.window(city.splits.test, 3 * 168)
    found, expected = (score(each, stream).score[:, -100:] for each in (headed, chart))
    assert_close(found, expected, rtol=1e-3, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("head", HEADS.names())
def test_a_head_names_a_liar_from_real_residuals_and_not_from_a_placebos(city, head):
    stream = city.window(city.splits.test, 7 * 168).hours(None, 7 * 168 + 36)
    stream.counts[:, -36:, 1] = (stream.counts[:, -36:, 1] / 2).round()
    real, placebo = (
        score(under(name, head, city), stream).evidence[0, -24:].mean(dim=0)
        for name in ("weekly_median", "checksum")
    )
    assert real.argmax() == 1
    assert real[1] > 3 * placebo.max()


@pytest.mark.parametrize(
    ("options", "rule"),
    [
        ("model=dlinear head=robust", "adaptive"),
        ("model=dlinear head=sequential", "guarded"),
        ("model=hardened_twin head=robust", "guarded"),
        ("model=hardened_twin head=sequential", "guarded"),
        ("model=dlinear head=sequential threshold=split", "split"),
    ],
)
def test_a_head_may_choose_the_threshold_rule(options, rule):
    assert compose("train", options.split())["threshold"]["name"] == rule


@pytest.mark.slow
def test_a_stored_run_takes_another_head_and_keeps_its_model(tmp_path, capsys):
    def run(command, out, *options):
        assert main([command, *options, f"out='{tmp_path / out}'"]) == 0
        return pedtwin.open_run(tmp_path / out)

    model = *QUICK, "attack.onsets=2", "model=usad", "trainer.max_epochs=1"
    native, direct = run("train", "native", *model), run("train", "direct", *model, "head=robust")
    capsys.readouterr()
    later = run("evaluate", "later", f"run='{native.path}'", "head=robust")
    back = run("evaluate", "back", f"run='{later.path}'", "head=native")
    assert "Epoch" not in capsys.readouterr().out
    assert later.scores.equals(direct.scores)
    assert back.scores.equals(native.scores)
    assert not later.scores.equals(native.scores)
    checkpoint = torch.load(later.path / "model.ckpt", weights_only=True)
    assert_close(model_weights(checkpoint), weights_of(native.path), rtol=0, atol=0)
    assert "head" not in native.config  # so a run from before heads is the same run
    assert set(pedtwin.compare([native, later])["model"]) == {"usad", "usad head=robust"}
    with pytest.raises(CheckpointError, match=r"holds a run with head\.name=native"):
        pedtwin.train(native.city, "usad", head="robust", out=native.path)


@pytest.mark.slow
def test_the_monitor_scores_a_run_under_its_head(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    model = "model=weekly_median", "model.weeks=2", "head=sequential", "head.fit_steps=20"
    town = *write_town(tmp_path), "data.splits.proportions=[5,1,1.7,0.3]"
    assert main(["train", *model, *town, "attack.onsets=0", "out=run"]) == 0
    capsys.readouterr()
    assert main(["monitor", "run=run", "counts=counts.csv", "state=state.db"]) == 0
    lines = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    batch = pedtwin.open_run("run").scores["score"].tolist()
    assert [line["score"] for line in lines][-24:] == pytest.approx(batch[-24:], abs=2e-3)
