"""Problem files in, and relaxations out."""

from moment_relax.formats.reading import read

__all__ = ["read"]
