"""Running HiGHS in a process that may use it for other things too.

The first run of HiGHS on a thread fixes how many workers all later runs on that thread have, and a run that
asks for another number fails. Resetting that would crash a caller's HiGHS that has called us back. So our
runs take place on a thread of their own, while the calling thread waits.
"""

from __future__ import annotations

import math
import os
import threading
import weakref
from collections.abc import Callable, Mapping
from queue import SimpleQueue
from typing import Any

from moment_relax.runtime.clock import seconds_to_abandon

_LEAST_SECONDS = 0.01


def _serve(tasks: SimpleQueue[Callable[[], None] | None]) -> None:
    while task := tasks.get():
        task()
        del task  # it holds a program


class _Helper:
    """A thread that runs tasks for as long as this object lives."""

    def __init__(self) -> None:
        self.process = os.getpid()
        self.tasks: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        threading.Thread(target=_serve, args=(self.tasks,), name="moment-relax-highs", daemon=True).start()
        weakref.finalize(self, self.tasks.put, None).atexit = False  # type: ignore[misc]


_OF_THIS_THREAD = threading.local()


def aside(call: Callable[[], Any]) -> Any:
    """The result of a method of HiGHS that may solve something."""
    helper = getattr(_OF_THIS_THREAD, "helper", None)
    if helper is None or helper.process != os.getpid():  # a forked child has no threads
        helper = _OF_THIS_THREAD.helper = _Helper()
    outcome: dict[str, Any] = {}
    running = threading.Lock()

    def task() -> None:
        try:
            outcome["result"] = call()
        except BaseException as error:
            outcome["error"] = error
        running.release()

    running.acquire()
    helper.tasks.put(task)
    try:
        running.acquire()
    finally:
        if not outcome:  # after Ctrl-C, nobody may touch the program while HiGHS works on it
            running.acquire()
    if "error" in outcome:
        raise outcome["error"]
    return outcome["result"]


def new_highs(options: Mapping[str, Any]) -> Any:
    """A silent ``highspy.Highs`` that starts no workers. Solve with `run`."""
    import highspy

    highs = highspy.Highs()
    for option in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(*option)
    return highs


def run(highs: Any, seconds: float = math.inf) -> None:
    """Solve, for at most this long and within the enforced clock."""
    seconds = max(min(seconds, seconds_to_abandon()), _LEAST_SECONDS)
    highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
    aside(highs.run)
