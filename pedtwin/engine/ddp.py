"""Starts the processes of a DDP training on this machine.

Lightning's own launchers either repeat the whole command, which a leaderboard cannot allow, or
pickle the detector, which not every plugin survives. They also listen on every interface. Here the
ranks meet through a file and talk over loopback.
"""

import os
import socket
from collections.abc import Callable
from pathlib import Path

import torch
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy
from torch.multiprocessing.spawn import ProcessException, start_processes

from pedtwin._core.console import console
from pedtwin.errors import PedtwinError


def run_ranks(job: Callable[[DDPStrategy], None], count: int, scratch: Path) -> None:
    """Call the picklable `job` in `count` processes, each with the strategy for its Trainer."""
    threads = max(1, torch.get_num_threads() // count)
    try:
        start_processes(_rank, (job, scratch, threads), count, daemon=True)
    except ProcessException:
        if (scratch / "fault").exists():
            raise PedtwinError((scratch / "fault").read_text(encoding="utf-8")) from None
        raise


def _rank(rank: int, job: Callable[[DDPStrategy], None], scratch: Path, threads: int) -> None:
    loopback = next(name for _, name in socket.if_nameindex() if name.lower().startswith("lo"))
    os.environ.update(
        LOCAL_RANK=str(rank),
        GROUP_RANK="0",
        NODE_RANK="0",
        GLOO_SOCKET_IFNAME=loopback,
        NCCL_SOCKET_IFNAME=loopback,
    )
    torch.set_num_threads(threads)
    console.quiet = rank > 0
    try:
        job(_FileRendezvous(scratch / "rendezvous"))
    except PedtwinError as fault:
        (scratch / "fault").write_text(str(fault), encoding="utf-8")
        raise
    torch.distributed.destroy_process_group()


class _FileRendezvous(DDPStrategy):
    def __init__(self, path: Path) -> None:
        # Several detectors train different parts in different steps.
        super().__init__(cluster_environment=LightningEnvironment(), find_unused_parameters=True)
        self.path = path

    def setup_distributed(self) -> None:
        self.set_world_ranks()
        torch.distributed.init_process_group(
            self._get_process_group_backend(),
            store=torch.distributed.FileStore(str(self.path), self.world_size),
            rank=self.global_rank,
            world_size=self.world_size,
        )
        super().setup_distributed()
