"""GAMS scalar models: ``statements`` splits the file, ``script`` reads it and ``model`` makes the problem."""

from moment_relax.formats.gams.script import read_gams

__all__ = ["read_gams"]
