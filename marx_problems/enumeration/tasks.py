"""Run the tasks of a long search on the user's executor, or on a thread for each core."""

from __future__ import annotations

import os
from collections.abc import Callable, Generator
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

from moment_relax import InputError

Outcome = TypeVar("Outcome")


def executor_or_threads(executor: Executor | None) -> AbstractContextManager[Executor]:
    """The user's executor, which is left open; for None, threads that end with the context."""
    if executor is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return ThreadPoolExecutor(cores)
    if not isinstance(executor, Executor):
        raise InputError(
            f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}; "
            "for a Dask client, pass client.get_executor()"
        )
    return nullcontext(executor)


def run_tasks(
    executor: Executor, task: Callable[..., Outcome], arguments: list[Any]
) -> Generator[Outcome, None, None]:
    """Results as they finish. Tasks not yet begun are cancelled on an error or an interrupt."""
    pending = set()
    try:
        for args in arguments:
            pending.add(executor.submit(task, *args))
        for future in as_completed(pending):
            pending.remove(future)
            yield future.result()
    finally:
        for future in pending:
            future.cancel()
