"""Runs independent jobs one after another, or side by side on Ray."""

import logging
import os
import socket
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from unittest import mock
from urllib.parse import urlsplit

import torch
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveInt

from pedtwin._core.console import console, note
from pedtwin._core.options import Settings
from pedtwin.errors import ConfigError, PedtwinError, first_line

Job = TypeVar("Job")
Result = TypeVar("Result")

# A running cluster's workers do not inherit our environment. Keys and tokens are not sent.
_SHARED_VARIABLES = (
    *("PEDTWIN_CACHE", "PEDTWIN_OFFLINE", "HF_HOME", "HF_HUB_CACHE", "HF_HUB_OFFLINE"),
    *("WANDB_MODE", "WANDB_BASE_URL", "WANDB_ENTITY", "WANDB_ERROR_REPORTING"),
)
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_CONNECT_SECONDS = 10


class RaySettings(Settings):
    """`configs/_ray.yaml` holds the defaults and explains each option."""

    workers: NonNegativeInt
    address: str | None
    cpus: PositiveInt
    gpus: NonNegativeFloat


@dataclass(frozen=True)
class Failure:
    """Why a job gave no result. `details` is a traceback, if the fault is not the user's."""

    reason: str
    details: str = ""


class Workers:
    """Runs jobs in this process."""

    def run(
        self, function: Callable[[Job], Result], jobs: Mapping[str, Job]
    ) -> tuple[dict[str, Result], dict[str, str]]:
        """Return the results, and the reasons for the failures, by title and in the jobs' order."""
        ended = {}
        for title, outcome in self._outcomes(function, jobs):
            ended[title] = outcome
            if isinstance(outcome, Failure):
                console.print(f"Failed: {outcome.reason}\n{outcome.details}".strip(), style="red")
        failures = {t: ended[t].reason for t in jobs if isinstance(ended[t], Failure)}
        return {title: ended[title] for title in jobs if title not in failures}, failures

    def run_all(
        self, function: Callable[[Job], Result], jobs: Mapping[str, Job]
    ) -> dict[str, Result]:
        """As `run`, for jobs that keep their work. If any has failed, raise once all have ended."""
        results, failures = self.run(function, jobs)
        if failures:
            title, reason = next(iter(failures.items()))
            raise PedtwinError(f"The job {title} failed ({reason}); the finished ones are kept")
        return results

    def _outcomes(self, function: Callable, jobs: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
        for title, job in jobs.items():
            console.print(f"\n== {title}", style="bold")
            yield title, _attempt(function, job)


class _RayWorkers(Workers):
    def __init__(self, settings: RaySettings) -> None:
        self.settings = settings

    def _outcomes(self, function: Callable, jobs: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
        import ray

        cpus, gpus = self.settings.cpus, self.settings.gpus
        task = ray.remote(num_cpus=cpus, num_gpus=gpus, max_retries=1)(_attempt_remotely)
        pending = {task.remote(function, job, Path.cwd(), cpus): t for t, job in jobs.items()}
        while pending:
            (ready,), _ = ray.wait(list(pending))
            title = pending.pop(ready)
            console.print(f"== {title} ({len(jobs) - len(pending)} of {len(jobs)})", style="bold")
            try:
                yield title, ray.get(ready)
            except ray.exceptions.RayError as error:  # such as a worker that ran out of memory
                yield title, Failure(first_line(error))


@contextmanager
def open_workers(settings: RaySettings) -> Iterator[Workers]:
    """Yield the workers that `settings` ask for, and stop a private cluster afterwards."""
    if not (settings.workers or settings.address):
        yield Workers()
        return
    try:
        import ray
    except ImportError:
        raise ConfigError("Ray is not installed; run pip install 'pedtwin[ray]'") from None

    if ray.is_initialized():
        raise ConfigError("This process is already using Ray; call ray.shutdown() first")
    options: dict[str, Any] = {"log_to_driver": False, "logging_level": logging.ERROR}
    try:
        with _joining(settings.address) if settings.address else _private_node():
            if settings.address:
                shared = {
                    name: os.environ[name] for name in _SHARED_VARIABLES if name in os.environ
                }
                ray.init(settings.address, runtime_env={"env_vars": shared}, **options)
            else:
                cpus = settings.workers * settings.cpus
                ray.init("local", num_cpus=cpus, include_dashboard=False, **options)
            _check_room(settings, [node["Resources"] for node in ray.nodes() if node["Alive"]])
            yield _RayWorkers(settings)
    finally:
        ray.shutdown()


def _check_room(settings: RaySettings, nodes: list[dict[str, float]]) -> None:
    if any(n.get("CPU", 0) >= settings.cpus and n.get("GPU", 0) >= settings.gpus for n in nodes):
        return
    if not settings.address:
        raise ConfigError("This machine has too few GPUs for a job; lower ray.gpus")
    note("No node has room for a job, so they wait until one joins; see ray.cpus and ray.gpus")


@contextmanager
def _private_node() -> Iterator[None]:
    """Keep a node on loopback, and without its dashboard process.

    Even with the dashboard and usage reports off, that process asks the clouds' metadata
    addresses where it runs. Ray has no option against that, and jobs do not need the process.
    These are private parts of Ray, which is why setup.cfg bounds its version.
    """
    with (
        mock.patch.dict(
            os.environ, RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0", RAY_USAGE_STATS_ENABLED="0"
        ),
        mock.patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False),
        mock.patch("ray._private.node.Node.start_api_server"),
    ):
        yield


@contextmanager
def _joining(address: str) -> Iterator[None]:
    try:
        # Other forms, such as `auto` and ray://HOST, are left to Ray.
        parts = urlsplit("" if "://" in address else f"//{address}")
        if parts.port:  # Ray itself would keep trying for many minutes
            socket.create_connection((parts.hostname, parts.port), _CONNECT_SECONDS).close()
    except (OSError, ValueError) as error:
        raise _cannot_join(address, error) from None
    try:
        # Ray would swap loopback for this machine's outer address, where no private node listens.
        with _private_node() if parts.hostname in _LOOPBACK else nullcontext():
            yield
    except ConnectionError as error:
        raise _cannot_join(address, error) from None


def _cannot_join(address: str, error: Exception) -> ConfigError:
    return ConfigError(
        f"Cannot join Ray at {address} ({first_line(error)}); check ray.address, and that this "
        "machine is one of the cluster's nodes"
    )


def _attempt(function: Callable[[Job], Result], job: Job) -> Result | Failure:
    try:
        return function(job)
    except Exception as error:  # one job's fault must not lose the others
        details = "" if isinstance(error, PedtwinError) else traceback.format_exc()
        return Failure(first_line(error), details)


def _attempt_remotely(function: Callable, job: Any, folder: Path, threads: int) -> Any:
    os.chdir(folder)  # options may hold relative paths
    torch.set_num_threads(threads)
    return _attempt(function, job)
