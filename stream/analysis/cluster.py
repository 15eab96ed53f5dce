"""Runs jobs on a Dask cluster, whose scheduler gives the work of a lost worker to another."""

import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from drivers.errors import EcgError, UsageError
from stream.analysis.job import Job, Outcome

log = logging.getLogger(__name__)

CONNECT_TIMEOUT_S = 10


@contextmanager
def on_cluster(jobs: Sequence[Job], address: str) -> Iterator[Iterator[Outcome]]:
    """The outcomes in order. Workers read and write the same paths as this machine."""
    with _connect(address) as client:
        if not client.nthreads():
            log.info("The cluster has no worker yet. Waiting for one.")
        release = version("ecg-stream")
        futures = [client.submit(_work, _absolute(job), release, pure=False) for job in jobs]
        yield (_outcome(job, future, address) for job, future in zip(jobs, futures, strict=True))


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise EcgError(
            "--cluster needs Dask. Install ecg-stream with its extra `cluster`, "
            "here and on every worker."
        ) from None
    # Dask reports with tracebacks what is said here in the user's terms.
    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
    example = "Give the address that `dask scheduler` prints, such as tcp://192.168.1.20:8786."
    if not address:  # Dask would start a cluster of its own
        raise UsageError(f"--cluster needs an address. {example}")
    try:
        return Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise UsageError(
            f"Cannot use the cluster address {address!r}: {error}. {example}"
        ) from None
    except (OSError, RuntimeError):
        raise EcgError(f"No Dask scheduler answers at {address}. {example}") from None


def _absolute(job: Job) -> Job:
    """A worker has a working directory of its own."""
    paths: dict[str, Any] = {
        name: path.absolute()
        for name in job.targets.__slots__
        if isinstance(path := getattr(job.targets, name), Path)
    }
    return replace(job, path=job.path.absolute(), targets=replace(job.targets, **paths))


def _work(job: Job, release: str) -> Outcome:
    if version("ecg-stream") != release:
        return Outcome(
            error=f"{job.path} was not analysed: a worker has ecg-stream {version('ecg-stream')}, "
            f"and this machine has {release}. Install the same release on both."
        )
    return job.run_in_worker()


def _outcome(job: Job, future: Any, address: str) -> Outcome:
    try:
        outcome: Outcome = future.result()
    except (CancelledError, OSError):
        raise EcgError(f"The scheduler at {address} went away. Start it, and run again.") from None
    except Exception as error:  # whatever the worker raised, or that the job keeps killing workers
        return Outcome(
            error=f"The cluster could not analyse {job.path}: {error!r}. "
            "Check that its workers have ecg-stream installed, and enough memory."
        )
    return outcome
