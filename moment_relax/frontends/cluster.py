"""The executor of a Dask cluster, for the commands. It needs the optional extra ``dask``."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager
from importlib.util import find_spec

from moment_relax.runtime.errors import InputError
from moment_relax.runtime.executors import DaskExecutor

CONNECT_SECONDS = 10

WORKER_SECONDS = 30
"""How long to wait for a first worker. Without one, Dask would hold the tasks for ever."""


@contextmanager
def _quiet_client() -> Iterator[None]:
    """Dask's client would log a traceback for each attempt to reach a lost scheduler."""
    log = logging.getLogger("distributed.client")

    def drop(_: logging.LogRecord) -> bool:
        return False

    log.addFilter(drop)
    try:
        yield
    finally:
        log.removeFilter(drop)


@contextmanager
def dask_executor(address: str, advice: str = "") -> Iterator[Executor]:
    """An executor on the scheduler at this address.

    The ``advice`` ends the message for a cluster that is lost.
    """
    if find_spec("distributed") is None:
        raise InputError("--scheduler needs Dask: pip install 'moment-relax[dask]'")
    from distributed import Client, KilledWorker
    from distributed.client import ClosedClientError

    if not address.strip():
        raise InputError("--scheduler is empty; give an address such as tcp://127.0.0.1:8786")
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address!r}: {error}") from None
    with _quiet_client(), client:
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise InputError(
                f"the scheduler at {address} has no worker; start one: dask worker {address}"
            ) from None
        try:
            yield DaskExecutor(client)
        except (CancelledError, KilledWorker, ClosedClientError, OSError, ImportError) as error:
            raise InputError(
                f"the cluster at {address} was lost or could not run a task ({error!r}); every worker needs "
                f"moment-relax installed{advice}"
            ) from None
