"""Do the twin's flows mean anything on streets where it has no counter?"""

import numpy as np
import pandas as pd

from pedtwin.data import CityDataModule
from pedtwin.data.city import City
from pedtwin.data.prepare import load_city
from pedtwin.detector import Deployment
from pedtwin.engine.folder import settings_of
from pedtwin.engine.run import Run, shared_run
from pedtwin.errors import ConfigError
from pedtwin.graph.network import segments_of
from pedtwin.research.experiments import kriging
from pedtwin.research.experiments.measure import Measure, Subject

_FAR_HOPS = 5


def choose_withheld(city: City, count: int) -> list[str]:
    """Return the ids of `count` random counters, of those that are alone on their street."""
    streets = city.site.streets
    alone = np.flatnonzero(np.bincount(streets)[streets] == 1)
    if count > (most := min(len(alone), len(streets) - 2)):
        raise ConfigError(f"At most {most} counters can be withheld in this city; lower withhold")
    return [
        city.site.sensors[i] for i in sorted(np.random.default_rng(0).permutation(alone)[:count])
    ]


class Withheld(Measure):
    """The test MAE of the twin and of kriging on the withheld counters, by hops from a kept one."""

    def __call__(self, subject: Subject) -> pd.DataFrame:
        run = shared_run(subject.run)
        others = tuple(
            sensor
            for sensor in settings_of(run.config).data.exclude
            if sensor not in subject.withheld
        )
        city = load_city(settings_of(run.config).data.model_copy(update={"exclude": others}))
        hidden = np.isin(city.site.sensors, subject.withheld)
        if not hidden.any():
            raise ConfigError("No counter was withheld; add withhold=10")
        test, validation = (city.counts[s.rows] for s in (city.splits.test, city.splits.validation))

        metres = kriging.street_distances(city.site, metres=True)
        settings = kriging.best_settings(validation[:, ~hidden], metres[~hidden][:, ~hidden])
        kriged = kriging.krige(test, metres, np.flatnonzero(hidden), *settings)
        truth = np.where(np.isnan(kriged), np.nan, test[:, hidden])
        estimates = {
            "twin_mae": _street_flows(run, city.site.streets[hidden]),
            "kriging_mae": kriged,
        }

        hops = kriging.street_distances(city.site, metres=False)[hidden][:, ~hidden].min(axis=1)
        groups = {"all": hops > 0}
        groups |= {f"{h:g}": hops == h for h in np.unique(hops[hops < _FAR_HOPS])}
        groups[f"{_FAR_HOPS} or more"] = hops >= _FAR_HOPS
        rows = {
            name: {"counters": members.sum()}
            | {key: np.nanmean(abs(found - truth)[:, members]) for key, found in estimates.items()}
            for name, members in groups.items()
            if members.any()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("hops")


def _street_flows(run: Run, streets: np.ndarray) -> np.ndarray:
    """Return [T, streets] the flows in both directions, over the test split."""
    test, deployment, flows = run.city.splits.test, Deployment(run.detector), []
    deployment.state_after(
        CityDataModule(run.city, warmup_hours=run.detector.warmup_hours).replay(test.start),
        int(run.city.time[test.start]),
    )
    for hour in test.chunks(1):
        deployment.feed(run.city.stream(hour))
        flows.append(run.detector.flows(deployment.state)[0].numpy()[segments_of(streets)])
    return np.sum(flows, axis=-1)
