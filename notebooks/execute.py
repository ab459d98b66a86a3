"""Execute the notebooks in this folder, and store their outputs unless --check is given."""

import argparse
import os
import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from marx_problems.files import write_atomically

FOLDER = Path(__file__).resolve().parent


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="only see that they run; change no file")
    parser.add_argument("notebooks", nargs="*", type=Path, help="all of them by default")
    options = parser.parse_args()
    # The kernel is started as "python", which must be this interpreter.
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    for path in options.notebooks or sorted(FOLDER.glob("*.ipynb")):
        start = time.perf_counter()
        notebook = nbformat.read(path, as_version=4)
        client = NotebookClient(notebook, timeout=1800, kernel_name="python3", record_timing=False)
        client.coalesce_streams = True
        client.execute(cwd=str(FOLDER))
        if not options.check:
            write_atomically(path, f"{nbformat.writes(notebook)}\n".encode())
        print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
