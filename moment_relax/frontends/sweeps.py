"""Many problems at once, on worker processes or on the caller's executor."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any, Never

from threadpoolctl import threadpool_limits

from moment_relax.frontends.operators.solve import optimize_operators
from moment_relax.frontends.problems import optimize
from moment_relax.hierarchy.effort import Effort
from moment_relax.model.operators.problem import OperatorModel
from moment_relax.model.options import GAP, Options, Progress
from moment_relax.model.problem import Problem
from moment_relax.model.result import Result, unknown_result
from moment_relax.model.start import started
from moment_relax.runtime.errors import InputError
from moment_relax.sdp import Backend
from moment_relax.sdp.threads import cores

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def solve_many(
    problems: Iterable[Problem],
    *,
    executor: Any = None,
    start: object = None,
    order: int | None = None,
    max_order: int | None = None,
    time_limit: float | None = None,
    solver: str | Backend = "auto",
    sparsity: str = "auto",
    gap: float = GAP,
    tolerance: float = 0.0,
    optimizers: str = "auto",
    verbose: bool = False,
    progress: Progress | None = None,
    **unknown: Never,
) -> list[Result]:
    """Solve independent problems in parallel, and return their results in the same order.

    A problem that raises an error, or whose worker dies, gets the status ``unknown`` and a message that
    says why. The others are not affected.

    Args:
        problems: `Problem` objects.
        executor: A `concurrent.futures.Executor` or a Dask ``Client``, which is left open. By default,
            one process for each core.
        start: One starting point for all the problems.
        time_limit: For each problem, from its own start. The other options are those of `solve` too.

    Returns:
        One result for each problem.

    Raises:
        InputError: Before any work starts, if an argument or an option is not valid.

    Examples:
        >>> import moment_relax as mr
        >>> problems = [mr.Problem(f"x^2 - {2 * k}*x") for k in (1, 2, 3)]
        >>> [result.value for result in mr.solve_many(problems)]
        [-1.0, -4.0, -9.0]
    """
    options = Effort.of(Options.read(locals())).options
    listed = [started(problem, start) for problem in _listed(problems)]
    executor, options = options.executor, replace(options, executor=None)
    if executor is None:
        return _on_own_workers(listed, options)
    # OpenBLAS has one limit for the process, and threadpoolctl lets one thread set it. For an executor's
    # threads in this process, that has to be the caller's.
    with threadpool_limits(limits=1, user_api="blas"):
        return _on_executor(listed, options, executor)


def _listed(problems: Iterable[Problem]) -> list[Problem]:
    if isinstance(problems, str) or not isinstance(problems, Iterable):
        raise InputError(f"problems must be a list of Problem objects, not a {type(problems).__name__}")
    listed = list(problems)
    for number, problem in enumerate(listed):
        if not isinstance(problem, Problem | OperatorModel):
            raise InputError(f"problems[{number}] must be a Problem, not a {type(problem).__name__}")
    return listed


def _with_problem(result: Result, problem: Problem | OperatorModel) -> Result:
    """A worker does not send it back. A result for operators has no use for it."""
    return result if isinstance(problem, OperatorModel) else replace(result, _problem=problem)


def _failure(problem: Problem, error: BaseException) -> Result:
    detail = " ".join(str(error).split("\n\n")[0].split())
    cause = "its worker died" if isinstance(error, BrokenExecutor) else "the solve failed"
    return unknown_result(
        problem, f"Nothing is known, because {cause}: {type(error).__name__}" + f": {detail}" * bool(detail)
    )


def _result(problem: Problem, call: Callable[[], Result]) -> Result:
    try:
        result = call()
    except Exception as error:
        result = _failure(problem, error)
    return _with_problem(result, problem)


def _on_executor(problems: list[Problem], options: Options, executor: Executor) -> list[Result]:
    """A pool that loses one worker fails all its unfinished work, so that is done again on our own."""
    futures: list[Future[Result]] = []
    results: dict[int, Result] = {}
    try:
        for problem in problems:
            # Dask would look inside arguments and rebuild them; it leaves a callable alone.
            futures.append(executor.submit(partial(_solve_on_one_thread, problem, options)))
    except BrokenExecutor:
        pass
    except RuntimeError as error:
        if not futures:
            raise InputError(f"the executor takes no work: {error}") from error
    try:
        for number, future in enumerate(futures):
            if not isinstance(_exception(future), BrokenExecutor):
                results[number] = _result(problems[number], future.result)
    except KeyboardInterrupt:
        for future in futures:
            future.cancel()
        raise
    lost = [number for number in range(len(problems)) if number not in results]
    results.update(zip(lost, _on_own_workers([problems[number] for number in lost], options), strict=True))
    return [results[number] for number in range(len(problems))]


def _exception(future: Future[Result]) -> BaseException | None:
    try:
        return future.exception()
    except CancelledError as error:
        return error


def _on_own_workers(problems: list[Problem], options: Options) -> list[Result]:
    """Each worker is a pool of its own, so that its death costs only the problem that it held.

    loky starts workers without importing ``__main__``, so scripts need no guard.
    """
    if not problems:
        return []
    import loky

    available = loky.cpu_count()
    count = min(available, len(problems))
    environment = dict.fromkeys(_THREAD_VARIABLES, str(available // count))
    lane, lock, closed = threading.local(), threading.Lock(), threading.Event()
    workers: list[Any] = []

    def run(problem: Problem) -> Result:
        with lock:
            if closed.is_set():
                raise CancelledError
            if getattr(lane, "worker", None) is None:
                lane.worker = loky.ProcessPoolExecutor(1, env=environment)
                workers.append(lane.worker)
            worker, lane.worker = lane.worker, None
            future = worker.submit(solve, problem, options)
        if not isinstance(future.exception(), BrokenExecutor):
            lane.worker = worker
        return future.result()

    with ThreadPoolExecutor(count) as lanes:
        try:
            return list(lanes.map(lambda problem: _result(problem, partial(run, problem)), problems))
        finally:
            with lock:
                closed.set()
            for worker in workers:
                worker.shutdown(kill_workers=True)


def solve(problem: Problem | OperatorModel, options: Options) -> Result:
    """Without the problem, which the caller has and need not be sent."""
    if isinstance(problem, OperatorModel):
        return optimize_operators(problem, Effort.of(options), None)
    return replace(optimize(problem, Effort.of(options)), _problem=None)


def _solve_on_one_thread(problem: Problem, options: Options) -> Result:
    with cores.one_only():
        try:
            return solve(problem, options)
        except Exception as error:
            return _failure(problem, error)
