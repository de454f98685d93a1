"""The optimiser that detectors use unless their method needs another."""

import torch
from lightning import LightningModule
from lightning.pytorch.utilities.types import OptimizerLRScheduler


def cosine_adam(module: LightningModule, learning_rate: float) -> OptimizerLRScheduler:
    """Return Adam, with a rate that falls to zero along a cosine over the whole training."""
    optimizer = torch.optim.Adam(module.parameters(), learning_rate)
    steps = int(module.trainer.estimated_stepping_batches)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}
