"""What users may pass as ``executor``: a `concurrent.futures.Executor`, or a Dask client."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any

from moment_relax.runtime.errors import InputError


class DaskExecutor(Executor):
    """Runs tasks through a Dask client. Dask gives a lost worker's tasks to the others.

    It stands in for ``client.get_executor()``, which has two faults. A worker that is lost just after it has
    delivered turns its result into a ``TypeError``. A result that cannot be fetched leaves its future pending
    for ever.
    """

    def __init__(self, client: Any, **placement: Any) -> None:
        self._client, self._placement = client, {"pure": False, **placement}

    def submit(self, task: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        import asyncio

        remote = self._client.submit(task, *arguments, **self._placement, **keywords)

        async def outcome() -> Any:
            try:
                return await remote
            finally:
                remote.release()  # The scheduler forgets the result, or the task if it was cancelled.

        return asyncio.run_coroutine_threadsafe(outcome(), self._client.loop.asyncio_loop)


def as_executor(given: Any) -> Executor | None:
    if type(given).__module__ == "distributed.cfexecutor" and {"_client", "_kwargs"} <= vars(given).keys():
        return DaskExecutor(given._client, **given._kwargs)
    if given is None or isinstance(given, Executor):
        return given
    if not hasattr(given, "get_executor"):
        raise InputError(f"executor must be a concurrent.futures.Executor or a Dask Client, not {given!r}")
    return as_executor(given.get_executor(pure=False))
