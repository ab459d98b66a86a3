import pytest

from moment_relax.formats import read


@pytest.fixture
def saved(tmp_path):
    """Writes text or bytes to a file, and gives its path."""

    def save(content, name="problem.pop"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def read_saved(saved):
    return lambda content, name="problem.pop": read(saved(content, name))
