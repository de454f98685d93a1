"""The table of flows, as `docs/flows.md` shows it. The result file has further methods."""

import pandas as pd
from scipy import stats

from pedtwin.studies.flows.withholding import IN_TURN, OURS
from pedtwin.studies.published import Published
from tools.manual.markdown import cell, markdown

_SCHEMES = {
    IN_TURN: "one at a time",
    "folds": "five folds",
    "blocks": "five blocks",
    "simulated": "simulated city",
}
_COVERAGE = "Our interval holds the truth"


def _flows(published: Published) -> str:
    """Return each method's MAE, and for rivals the interval over streets of how much more it is."""
    table = published["flows"]
    table = table[table["scheme"].isin(list(_SCHEMES))]
    methods = [name for name in table["method"].unique() if _is_shown(name)]
    cells = {}
    for scheme, title in _SCHEMES.items():
        rows = table[table["scheme"] == scheme]
        errors = rows.pivot(index="street", columns="method", values="mae")
        column = {name: _ranged(errors[name], errors[OURS]) for name in errors.columns}
        column[OURS] = _ranged(errors[OURS], None)
        column[_COVERAGE] = cell(rows["covered"].mean(), ".0%")
        cells[title] = column
    shown = pd.DataFrame(cells).loc[[*methods, _COVERAGE]]
    return markdown(shown, {title: (title, ">") for title in cells}, "MAE")


def _is_shown(method: str) -> bool:
    """Leave out the variants of a method, whose names begin with an ellipsis, but for controls."""
    return not method.startswith("…") or method.endswith("(control)")


def _ranged(errors: pd.Series, reference: pd.Series | None) -> str:
    values = errors if reference is None else errors - reference
    reach = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    style = ".0f" if reference is None else "+.0f"
    low, high = (cell(values.mean() + side * reach, style) for side in (-1, 1))
    return f"{errors.mean():.0f} ({low} to {high})"


FLOW_TABLES = {"flows": _flows}
