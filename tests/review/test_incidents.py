import numpy as np
import pandas as pd
import pytest

import pedtwin
from pedtwin.errors import ConfigError
from tests.findings.towns import ZONE, town

FIRST, SECOND = slice(3 * 168, 4 * 168), slice(4 * 168, 5 * 168)  # from 22 and 29 April


def audited(out, copiers):
    grid = town(8, weeks=9, start="2024-04-01")
    grid.iloc[SECOND, :copiers] = grid.iloc[FIRST, :copiers].to_numpy()
    return pedtwin.audit(pedtwin.load_city(grid, ZONE), load=0, out=out)


def weeks_replaced(audit, copiers):
    flags = audit.cleaned["flag"].to_numpy().reshape(-1, 8)[:, :copiers]
    return [float(np.mean(flags[week] == "copy")) for week in (FIRST, SECOND)]


@pytest.mark.slow
@pytest.mark.parametrize(("copiers", "unruled"), [(8, [1, 1]), (2, [0, 1])])
def test_a_person_says_which_week_is_the_original(tmp_path, copiers, unruled):
    assert weeks_replaced(audited(tmp_path, copiers), copiers) == unruled
    review = pedtwin.open_review(tmp_path)
    (incident,) = review.incidents.index
    written = pd.read_csv(tmp_path / "findings.csv")
    assert list(written)[-3:] == ["summary", "incident", "parameters"]
    assert set(written["incident"]) == set(pd.read_csv(tmp_path / "incidents.csv")["incident"])
    with pytest.raises(ConfigError, match="give 2024-04-22T00:00 or 2024-04-29T00:00"):
        review.keep_original(incident, "2024-04-01")

    review.keep_original(incident, "2024-04-29")
    assert weeks_replaced(audited(tmp_path, copiers), copiers) == [1, 0]
    second_thoughts = review.keep_original(incident, "2024-04-24")
    assert weeks_replaced(audited(tmp_path, copiers), copiers) == [0, 1]
    with pytest.raises(ConfigError, match="No verdict 999"):
        review.undo([*second_thoughts, 999])
    assert review.verdicts["stands"].all()
    review.undo(second_thoughts)
    assert weeks_replaced(audited(tmp_path, copiers), copiers) == [1, 0]
