"""CONTRIBUTING's recipe for a kind of fault, followed in a copy of the package."""

import shutil
import subprocess
import sys

import pandas as pd
import pytest

from tests.findings.towns import ZONE, local_hours, town
from tests.support import ROOT

SCRIPT = f"""
import pedtwin
city = pedtwin.load_city("counts.csv", "{ZONE}")
pedtwin.audit(city, load=1, out="audit")
review = pedtwin.open_review("audit")
review.rule(review.findings.query("kind == 'alternate'").index.item(), "fault")
pedtwin.audit(city, load=1, out="audit")
"""


@pytest.mark.slow
def test_a_new_kind_is_one_file(tmp_path):
    shutil.copytree(ROOT / "pedtwin", tmp_path / "pedtwin")
    shutil.copytree(ROOT / "configs", tmp_path / "pedtwin/configs", dirs_exist_ok=True)
    text = (ROOT / "CONTRIBUTING.md").read_text("utf-8")
    example = text.split('```python title="alternate.py"\n')[1].split("```")[0]
    (tmp_path / "pedtwin/faults/alternate.py").write_text(example)

    true = town(8, weeks=20, start="2024-04-01")
    reported = true.copy()
    reported.loc[true.index[24 * 60 : 24 * 74][local_hours(true)[: 24 * 14] % 2 == 1], "c0"] = 0
    reported.rename_axis("time").astype(int).to_csv(tmp_path / "counts.csv")
    subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, check=True)

    (found,) = (
        pd.read_csv(tmp_path / "audit/findings.csv").query("kind == 'alternate'").itertuples()
    )
    assert found.summary.startswith("Lost every other hour for 14 days from")
    cleaned = pd.read_csv(tmp_path / "audit/cleaned.csv").query("sensor == 'c0'")
    assert cleaned["repaired"].sum() == pytest.approx(true["c0"].sum(), rel=0.005)
    assert reported["c0"].sum() < 0.96 * true["c0"].sum()
