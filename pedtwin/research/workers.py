"""Runs independent jobs one after another, or side by side on Ray."""

import logging
import os
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from unittest import mock

import torch
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveInt

from pedtwin._core.console import console
from pedtwin._core.options import Settings
from pedtwin.errors import ConfigError, PedtwinError, first_line

Job = TypeVar("Job")
Result = TypeVar("Result")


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
        for title, reason in failures.items():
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
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    try:
        import ray
    except ImportError:
        raise ConfigError("Ray is not installed; run pip install 'pedtwin[ray]'") from None

    quietly: dict[str, Any] = {"log_to_driver": False, "logging_level": logging.ERROR}
    try:
        with _private_node() if not settings.address else _joining(settings.address):
            if settings.address:
                ray.init(settings.address, **quietly)
            else:
                cpus = settings.workers * settings.cpus
                ray.init("local", num_cpus=cpus, include_dashboard=False, **quietly)
            if settings.gpus > ray.cluster_resources().get("GPU", 0) and not settings.address:
                raise ConfigError("This machine has too few GPUs for a job; lower ray.gpus")
            yield _RayWorkers(settings)
    finally:
        ray.shutdown()


@contextmanager
def _private_node() -> Iterator[None]:
    """Keep a node on loopback, and without its dashboard process.

    Even with the dashboard and usage reports off, that process asks the clouds' metadata
    addresses where it runs. Ray has no option against that, and jobs do not need the process.
    """
    with (
        mock.patch.dict(os.environ, RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0"),
        mock.patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False),
        mock.patch("ray._private.node.Node.start_api_server"),
    ):
        yield


@contextmanager
def _joining(address: str) -> Iterator[None]:
    try:
        yield
    except ConnectionError as error:
        raise ConfigError(
            f"Cannot join Ray at {address} ({first_line(error)}); check ray.address"
        ) from None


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
