import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import marx_problems as marx
from marx_problems.cluster import dask_executor
from marx_problems.enumeration.chunks import first_pass
from moment_relax import InputError


class CountingExecutor(ThreadPoolExecutor):
    chunks = 0

    def submit(self, task, *args):
        self.chunks += task is first_pass
        return super().submit(task, *args)


def resume(path, expected):
    """Finish the run for seven stages, and return how many of its 14 chunks had to be computed."""
    with CountingExecutor(1) as executor:
        found = marx.all_solutions(7, executor=executor, checkpoint=path)
    assert found.certified
    np.testing.assert_array_equal(found.enclosures, expected.enclosures)
    return executor.chunks


def test_a_killed_run_resumes(tmp_path, solutions):
    script = (
        "import os, signal, sys, marx_problems as marx\n"
        "def progress(line):\n"
        "    if line.startswith('1,800 '): os.kill(os.getpid(), signal.SIGKILL)\n"
        "marx.all_solutions(7, checkpoint=sys.argv[1], progress=progress)"
    )
    path = tmp_path / "run"
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == -9
    assert resume(path, solutions(7)) == 9
    assert resume(path, solutions(7)) == 0


def test_torn_damaged_and_alien_records_are_computed_again(tmp_path, solutions):
    path, other = tmp_path / "run", tmp_path / "other"
    path.touch()
    assert resume(path, solutions(7)) == 14
    marx.all_solutions(7, (2, 4, 6, 8, 10, 12, 16), checkpoint=other)
    lines = path.read_bytes().splitlines(keepends=True)
    lines[2] = lines[2][:200] + bytes([lines[2][200] ^ 1]) + lines[2][201:]
    lines[3] = other.read_bytes().splitlines(keepends=True)[3]
    lines[-1] = lines[-1][:500]
    path.write_bytes(b"".join(lines))
    assert resume(path, solutions(7)) == 3
    assert resume(path, solutions(7)) == 0


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"my notes\n", "not a checkpoint"),
        (bytes(range(255, -1, -1)), "not a checkpoint"),
        (b"[" * 4000, "not a checkpoint"),
        (b'{"format": "marx-checkpoint", "version": 99}\n', "version 99"),
        (b'{"format": "marx-checkpoint", "version": 1, "harmonics": [2, 8]}\n', r"harmonics \[2, 8\]"),
    ],
)
def test_a_foreign_file_is_refused_and_kept(tmp_path, content, message):
    path = tmp_path / "file"
    path.write_bytes(content)
    with pytest.raises(InputError, match=message):
        marx.all_solutions(2, checkpoint=path)
    assert path.read_bytes() == content


@pytest.mark.parametrize("name", ["", "missing/file", "x" * 300])
def test_an_unusable_checkpoint_path_is_named(tmp_path, name):
    with pytest.raises(InputError, match=str(tmp_path)):
        marx.all_solutions(2, checkpoint=tmp_path / name)


def test_dask_survives_a_worker_lost_in_mid_run(solutions, run):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        victim = next(iter(cluster.workers.values()))
        killed = []

        def progress(line):
            if line.startswith("4,032 "):
                killed.append(victim.pid)
                os.kill(victim.pid, signal.SIGKILL)

        found = marx.all_solutions(8, executor=client, progress=progress)
        assert killed and found.certified
        np.testing.assert_array_equal(found.k, solutions(8).k)

        status, output, _ = run("all 5 --json --scheduler", cluster.scheduler_address)
        assert status == 0 and json.loads(output)["real_count"] == 4

        with (
            pytest.raises(InputError, match="was lost"),
            dask_executor(cluster.scheduler_address) as executor,
        ):
            marx.all_solutions(8, executor=executor, progress=lambda line: line[0] != "0" and cluster.close())


def test_a_lost_scheduler_gives_one_line(tmp_path):
    pytest.importorskip("distributed")
    serve = (
        "from distributed import LocalCluster\n"
        "cluster = LocalCluster(n_workers=1, threads_per_worker=1, processes=False, protocol='tcp://',\n"
        "    host='127.0.0.1', dashboard_address='127.0.0.1:0', local_directory='.')\n"
        "print(cluster.scheduler_address, flush=True)\n"
        "input()"
    )
    start = partial(subprocess.Popen, cwd=tmp_path, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    path = tmp_path / "run"
    with start([sys.executable, "-c", serve]) as cluster:
        words = ["all", "9", "--scheduler", cluster.stdout.readline().strip(), "--checkpoint", path]
        command = [sys.executable, "-c", "from marx_problems.cli import main; main()", *words]
        with start(command, stderr=subprocess.PIPE) as client:
            while client.poll() is None and not (path.exists() and path.read_bytes().count(b"\n") > 1):
                time.sleep(0.05)
            cluster.kill()
            output, errors = client.communicate()
    assert (client.returncode, output) == (2, "") and "was lost" in errors and errors.count("\n") == 1
