"""Leaves the faults that the audit finds in the training period out of the fit."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd
import torch

from pedtwin._core.console import note
from pedtwin.auditing.analysis import STRONG, analyse
from pedtwin.auditing.table import fault_of
from pedtwin.data.city import Site
from pedtwin.data.stream import Stream
from pedtwin.faults import Gap

# A step that lasts longer is the counter's new level, to which the reference adapts in service too.
_MAX_DURATION = pd.Timedelta(days=28)
_MIN_KEPT = 0.5  # of a counter's readings; if fewer would be left, it keeps them all


def without_faults(train: Sequence[Stream], site: Site) -> list[Stream]:
    """Return the blocks with their certain and their strong findings masked, and say so."""
    blocks, tables = [], []
    for block in train:
        times = pd.to_datetime(block.time[0].cpu().numpy(), unit="s", utc=True)
        counts = block.counts[0].masked_fill(~block.mask[0], torch.nan).cpu().numpy()
        found = analyse(pd.DataFrame(counts, times), site.timezone).findings
        found = found[found["kind"] != Gap.kind]
        found = found.assign(certain=[fault_of(row).is_certain for row in found.to_dict("records")])
        found = found[found["certain"].astype(bool) | (found["strength"] >= STRONG)]
        mask = block.mask.clone()
        for counter, certain, start, end in found[["sensor", "certain", "start", "end"]].to_numpy():
            inside = times >= start
            if pd.notna(end):
                inside &= times < end
            if not certain:
                inside &= times < start + _MAX_DURATION
            mask[0, torch.tensor(inside), counter] = False
        enough = mask.sum(dim=1) >= _MIN_KEPT * block.mask.sum(dim=1)
        blocks.append(replace(block, mask=torch.where(enough, mask, block.mask)))
        tables.append(found[enough[0].cpu().numpy()[found["sensor"].to_numpy(int)]])
    found = pd.concat(tables)
    if len(found):
        pairs = zip(train, blocks, strict=True)
        hours = sum(int(before.mask.sum() - after.mask.sum()) for before, after in pairs)
        worst = found.sort_values("strength").iloc[-1]
        note(
            f"Findings in the training period: {len(found)}. Their {hours:,} readings are left out "
            f"of the fit, and `pedtwin audit` lists them. The strongest is of counter "
            f"{site.sensors[worst['sensor']]}: {worst['summary']}"
        )
    return blocks
