"""Run the tasks of a long search on the user's executor, or on a thread for each core."""

from __future__ import annotations

import os
from collections.abc import Callable, Generator
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

from moment_relax.runtime.executors import as_executor

Outcome = TypeVar("Outcome")


def executor_or_threads(given: Any) -> AbstractContextManager[Executor]:
    """The user's executor or Dask client, which is left open; for None, threads that end with the context."""
    executor = as_executor(given)
    if executor is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return ThreadPoolExecutor(cores)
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
