"""The tables of flows and placement in the docs."""

from collections.abc import Callable, Mapping
from functools import partial

import pandas as pd
from scipy import stats

from pedtwin.studies.flows.withholding import IN_TURN, OURS
from pedtwin.studies.published import Published
from tools.manual.markdown import cell, markdown


def _errors(published: Published, schemes: Mapping[str, str]) -> str:
    """Return each method's MAE, and for rivals the interval over streets of how much more it is."""
    table, cells = published["flows"], {}
    for scheme, title in schemes.items():
        rows = table[table["scheme"] == scheme]
        errors = rows.pivot(index="street", columns="method", values="mae")
        own = {name: _ranged(errors[name], errors[OURS]) for name in rows["method"].unique()}
        own[OURS] = _ranged(errors[OURS], None)
        coverage = cell(rows["covered"].mean(), ".0%")
        cells[title] = own | {"Streets": str(len(errors)), "Coverage of our interval": coverage}
    order = [*table.loc[table["scheme"].isin(schemes), "method"].unique(), *list(cells[title])[-2:]]
    return markdown(pd.DataFrame(cells).loc[order], {title: (title, ">") for title in cells}, "MAE")


def _ranged(errors: pd.Series, reference: pd.Series | None, digits: int = 0) -> str:
    values = errors if reference is None else errors - reference
    reach = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    style = f".{digits}f" if reference is None else f"+.{digits}f"
    low, high = (cell(values.mean() + side * reach, style) for side in (-1, 1))
    return f"{errors.mean():.{digits}f} ({low} to {high})"


def _placement(published: Published) -> str:
    cells = {}
    for (city, objective), rows in published["placement"].groupby(
        ["city", "objective"], sort=False
    ):
        errors = rows.pivot(index="draw", columns="choice", values="error")
        own = {
            name: _ranged(errors[name], errors["random"], 1) for name in ("proposed", "betweenness")
        }
        plain = {name: f"{errors[name].mean():.1f}" for name in ("random", "none")}
        cells[f"{city}, `{objective}`"] = own | plain
    return markdown(pd.DataFrame(cells).T, {name: (name, ">") for name in own | plain}, "error")


def _cost(published: Published) -> str:
    seconds = published["flows_cost"]["seconds"].item()
    return f"`run.flows` takes {seconds:.0f} s of one core for a day of Melbourne, from its files."


_WITHHELD = {IN_TURN: "one at a time", "folds": "five folds", "blocks": "five blocks"}
FLOW_TABLES: dict[str, Callable[[Published], str]] = {
    "flows": partial(_errors, schemes=_WITHHELD | {"simulated": "simulated, all streets"}),
    "short_counts": partial(_errors, schemes={k: k for k in ("a week's count", "a day's count")}),
    "placement": _placement,
    "flows_cost": _cost,
}
