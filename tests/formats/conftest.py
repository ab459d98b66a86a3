import struct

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


@pytest.fixture
def binary_nl():
    """Turns the text of an .nl file into the binary form, in the byte order "<" or ">"."""
    return _binary_nl


def _binary_nl(text, byte_order="<"):
    segments = {"O": "ii", "V": "iii", "J": "ii", "G": "ii", **dict.fromkeys("Cxdkrb", "i")}
    nodes = {"o": "i", "v": "i", "n": "d", "s": "h", "l": "i"}

    def packed(layout, words):
        numbers = [
            float(word) if kind == "d" else int(word) for kind, word in zip(layout, words, strict=False)
        ]
        return struct.pack(byte_order + layout[: len(numbers)], *numbers)

    lines = [line.partition("#")[0] for line in text.splitlines()]
    flags = lines[5].split()
    lines[5] = f" {flags[0]} {flags[1]} {1 + (byte_order == '>')} 1"
    data, entry = ("b" + "\n".join(lines[:10])[1:] + "\n").encode(), "id"
    for line in lines[10:]:
        letter, words = line[0], line[1:].split()
        if letter == "S":
            data += b"S" + packed("iii", [*words[:2], len(words[2])]) + words[2].encode()
            entry = "id" if int(words[0]) & 4 else "ii"
        elif letter in segments:
            data += letter.encode() + packed(segments[letter], words)
            entry = "range" if letter in "rb" else "id"
        elif letter in nodes:
            data += letter.encode() + packed(nodes[letter], words)
        elif entry == "range":
            data += letter.encode() + packed("ii" if letter == "5" else "dd", words)
        else:
            data += packed(entry, line.split())
    return data
