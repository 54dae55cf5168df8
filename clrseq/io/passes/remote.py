"""A connection to a Dask cluster, whose faults become errors that name their remedy."""

from __future__ import annotations

import logging
import os
import pickle
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import cloudpickle
import dask
from distributed import Client, KilledWorker, LocalCluster

from ...core.build import build_name
from ...core.errors import ClrseqError
from ...core.notices import log

# Dask has its workers hand freed memory straight back to the system, so every chunk would fault its pages in anew.
_WORKER_SETTINGS = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}
_SECONDS_TO_CONNECT = 10
# Dask itself would wait for a worker for ever.
_SECONDS_WITHOUT_WORKERS = 30
_SECONDS_BETWEEN_LOOKS = 1


def _guarded_call(build: str) -> Callable[..., tuple[str | None, Any]]:
    """A task that gives a complaint or a result. As a closure it travels whole, so it runs where clrseq is not."""

    def call(*pickled: bytes, dask_worker: Any = None) -> tuple[str | None, Any]:
        from importlib import import_module

        from distributed import get_worker

        found = "no clrseq"
        with suppress(ImportError, AttributeError):
            found = f"clrseq {import_module('clrseq').__version__}"
            found = f"clrseq {import_module('clrseq.core.build').build_name()}"
        if found != f"clrseq {build}":
            return f"The Dask worker at {(dask_worker or get_worker()).address} has {found}", None
        function, *arguments = map(pickle.loads, pickled)
        with import_module("clrseq.core.notices").without_progress():
            return None, function(*arguments)

    return call


def _refuse(complaint: str | None) -> None:
    if complaint:
        raise ClrseqError(
            f"{complaint}, and this is clrseq {build_name()}. Install the same one for every worker, and start them "
            "again."
        )


@dataclass(frozen=True)
class Pending:
    cluster: Cluster
    future: Any

    def result(self) -> Any:
        with self.cluster.explaining():
            while not self.future.done():
                try:
                    self.future.exception(timeout=_SECONDS_BETWEEN_LOOKS)
                except TimeoutError:
                    self.cluster.slots()
            complaint, result = self.future.result()
        _refuse(complaint)
        return result


@dataclass(frozen=True)
class Cluster:
    """Functions and arguments travel as bytes, which only a worker with the right clrseq unpacks."""

    client: Client
    address: str

    @contextmanager
    def explaining(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                yield
        except KilledWorker as error:
            raise ClrseqError(
                "One task ended every Dask worker that tried it, most likely for want of memory. Give the workers "
                "more memory or fewer threads each, or lower --n-top-genes."
            ) from error
        except Exception as error:
            is_cut_off = isinstance(error, CancelledError) or "CommClosed" in type(error).__name__
            if isinstance(error, ClrseqError) or not (is_cut_off or self.client.status != "running"):
                raise
            raise ClrseqError(
                f"The connection to the Dask scheduler at {self.address} was lost. Start it again, and run again."
            ) from error

    def slots(self) -> int:
        """How many tasks can run at once. With no worker, it waits a little for one."""
        began, has_said = time.monotonic(), False
        with self.explaining():
            while not (count := sum(self.client.nthreads().values())):
                if time.monotonic() - began > _SECONDS_WITHOUT_WORKERS:
                    raise ClrseqError(
                        f"The Dask scheduler at {self.address} has had no workers for {_SECONDS_WITHOUT_WORKERS} s. "
                        f"Start some with `dask worker {self.address}`, and run again."
                    )
                if not has_said:
                    log.info("Waiting for a Dask worker.")
                    has_said = True
                time.sleep(_SECONDS_BETWEEN_LOOKS / 4)
        return count

    def require_same_build(self) -> None:
        """For tasks that do not go through `sharing`."""
        with self.explaining():
            answers = self.client.run(_guarded_call(build_name()), pickle.dumps(int), on_error="ignore")
        for complaint, _ in answers.values():
            _refuse(complaint)

    def sharing(self, function: Callable) -> Callable[..., Pending]:
        """Gives the way to start the function on some arguments. The function itself goes to each worker once."""
        call = _guarded_call(build_name())
        with self.explaining():
            # As a task's result, and not scattered, it outlives a worker that dies.
            shared = self.client.submit(bytes, cloudpickle.dumps(function), pure=False)

        def submit(*arguments: Any) -> Pending:
            with self.explaining():
                return Pending(self, self.client.submit(call, shared, *map(cloudpickle.dumps, arguments), pure=False))

        return submit


def _unset_all_but(names: set[str]) -> None:
    """Dask sets its workers' variables in this process too, where they would hold later fits to one thread."""
    for name in set(os.environ) - names:
        del os.environ[name]


@contextmanager
def connect(scheduler: str | None, workers: int | None) -> Iterator[Cluster]:
    with ExitStack() as stack:
        address = scheduler or ""
        if workers:
            stack.enter_context(dask.config.set(_WORKER_SETTINGS))
            stack.callback(_unset_all_but, set(os.environ))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                local = LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                    silence_logs=logging.CRITICAL,
                )
            address = stack.enter_context(local).scheduler_address
        try:
            client = Client(address, set_as_default=False, timeout=_SECONDS_TO_CONNECT)
        except (OSError, ValueError) as error:
            raise ClrseqError(
                f"Cannot reach a Dask scheduler at {scheduler} ({error}). "
                "Check the address, or give --workers N to start a local cluster."
            ) from error
        with client:
            yield Cluster(client, address)
