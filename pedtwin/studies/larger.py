"""The stage that asks whether a larger twin, trained for longer, moves a verdict on the paper."""

import pandas as pd

from pedtwin.engine.folder import RunFolder
from pedtwin.studies.bench import Bench, Seeds

# Only the two attacks that those claims read, and no shams, since they need no skill.
_CENTRAL = (
    *("attack.sets=betweenness", "attack.shams=0", "attack.families.scale.factor=0.8"),
    *(f"attack.families.{family}=null" for family in ("replay", "ramp", "noisy_replay")),
    "attack.families.coordinated.route=open",
)


def larger(bench: Bench) -> Seeds:
    """Give it the episodes of the tables `leaderboard` and `central`, with no faults."""
    protocol, seed = bench.protocol, bench.protocol.seeds[0]
    runs = {table: bench.out / bench.stage / table for table in ("leaderboard", "central")}
    trained, central = runs.values()
    model = [f"model={protocol.twin}", *protocol.larger_twin, f"seed={seed}", *bench.data]
    attack = "attack=full", f"attack.onsets={protocol.onsets}", "attack.fault_onsets=0"
    options = [*model, *attack, "attack.adversary_onsets=0", *protocol.training]
    bench.run_side_by_side({trained: ["train", *options, f"out='{trained}'"]})
    again = ["evaluate", f"run='{trained}'", *_CENTRAL, f"out='{central}'"]
    bench.run_side_by_side({central: again})
    rows = [{"table": table, **RunFolder(run).read_metrics()} for table, run in runs.items()]
    bench.publish(bench.stage, pd.DataFrame(rows))
    return [seed]
