"""Every task that is sent to a Dask cluster ends, with its own result or its own error."""

import time
from concurrent.futures import wait

import pytest

import marx_problems as marx
import moment_relax as mr
from moment_relax.runtime.executors import as_executor

distributed = pytest.importorskip("distributed")

pytestmark = pytest.mark.slow

PATIENCE = 60


@pytest.fixture(scope="module")
def client():
    settings = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(**settings, resources={"licence": 1}) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("given", [lambda client: client, lambda client: client.get_executor()])
def test_a_result_counts_if_its_worker_is_lost_just_after_delivery(client, given, monkeypatch):
    fetch = client.scheduler.gather

    async def fetch_and_lose(keys):
        results = await fetch(keys=keys)
        for key in keys:
            client.futures[key].lose()
        return results

    monkeypatch.setattr(client.scheduler, "gather", fetch_and_lose)
    assert len(marx.all_solutions(3, executor=given(client))) == 2
    assert marx.lowest_harmonics(3, given(client)) == (2, 4, 6)
    assert mr.solve_many([mr.Problem("x^2 - 2*x")], executor=given(client))[0].value == -1


def test_a_result_that_cannot_be_read_is_an_error_and_no_endless_wait(client):
    class Unreadable:
        def __reduce__(self):
            return int, ("no number",)

    assert as_executor(client).submit(Unreadable).exception(PATIENCE) is not None


def test_a_task_raises_its_own_error(client):
    with pytest.raises(ZeroDivisionError):
        as_executor(client).submit(divmod, 1, 0).result(PATIENCE)


def test_the_placement_of_a_given_executor_holds_and_a_cancelled_task_is_forgotten(client):
    def held():
        return client.run_on_scheduler(
            lambda dask_scheduler: [t.state for t in dask_scheduler.tasks.values()]
        )

    def soon(condition):
        end = time.monotonic() + PATIENCE
        while not condition() and time.monotonic() < end:
            time.sleep(0.01)
        return condition()

    assert as_executor(client.get_executor(resources={"licence": 1})).submit(abs, -3).result(PATIENCE) == 3
    waiting = as_executor(client.get_executor(resources={"licence": 2})).submit(abs, -3)
    assert soon(lambda: held() == ["no-worker"])
    assert waiting.cancel() and wait([waiting], PATIENCE).done == {waiting}
    assert soon(lambda: held() == [])
