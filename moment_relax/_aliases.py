"""The modules and classes of earlier releases, as pickles name them. Each name loads its present owner."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

from moment_relax.relaxation.layout import Block, Layout

_PACKAGE = "moment_relax."

MOVED = {
    "certificates": "proofs.certificates",
    "certificates.numerical": "presolve.presolved",
    "display": "model.display",
    "errors": "runtime.errors",
    "exact.intervals": "algebra.intervals",
    "local": "points",
    "matrices": "relaxation.matrices",
    "measures": "frontends.measures",
    "measures.hierarchy": "frontends.measures.solve",
    "model.clock": "runtime.clock",
    "model.errors": "runtime.errors",
    "model.monomials": "algebra.monomials",
    "model.polynomial": "algebra.polynomial",
    "options": "model.options",
    "parsing": "model.parsing",
    "polynomial": "algebra.polynomial",
    "presolve.box": "exact.box",
    "problem": "model.problem",
    "program": "model.program",
    "rational": "frontends.fractions",
    "relaxation.lmi": "sdp.lmi",
    "relaxation.monomials": "algebra.monomials",
    "relaxation.sdp": "sdp.program",
    "relaxed": "frontends.relax",
    "result": "model.result",
    "search": "hierarchy",
    "search.presolved": "presolve.presolved",
    "solvers": "sdp",
    "solvers.external": "sdp.cvxpy_backend",
    "solvers.interior_point": "sdp.interior_point.method",
    "solvers.dense": "sdp.interior_point.dense",
    "solvers.dual": "sdp.interior_point.dual",
    "solvers.fronts": "sdp.interior_point.fronts",
    "solvers.kernels": "sdp.interior_point.kernels",
    "solvers.scaling": "sdp.interior_point.scaling",
    "solvers.schur": "sdp.interior_point.schur",
    "solvers.sparse": "sdp.interior_point.sparse",
    "solvers.square_root": "sdp.interior_point.square_root",
    "solvers.system": "sdp.interior_point.system",
    "squares": "frontends.squares",
    "storage": "runtime.storage",
    "sweep": "frontends.sweeps",
    "symbolic": "model.to_sympy",
}
"""A module inside a package that is listed here moved with it, unless it is listed too."""

RENAMED = {
    "proofs.certificates.data": {
        "Ceiling": "CutoffStep",
        "Combination": "RowCombination",
        "Tree": "TreeProof",
    },
    "relaxation.layout": {"Localizer": "Block", "Rule": "RewriteRule"},
}
"""By present module, the classes in pickled results that have another name now."""

RENAMED_FIELDS: dict[type, dict[str, str]] = {
    Block: {"matrix": "constraint", "basis": "words"},
    Layout: {"localizers": "blocks"},
}


def _set_state(self: object, state: dict[str, object]) -> None:
    renamed = RENAMED_FIELDS[type(self)]
    vars(self).update({renamed.get(name, name): value for name, value in state.items()})


def _present_name(name: str) -> str | None:
    path = name.removeprefix(_PACKAGE)
    old = max((old for old in MOVED if f"{path}.".startswith(f"{old}.")), key=len, default=None)
    return None if old is None or path == name else _PACKAGE + MOVED[old] + path.removeprefix(old)


class _Aliases(MetaPathFinder, Loader):
    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return None if _present_name(fullname) is None else ModuleSpec(fullname, self)

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(str(_present_name(module.__name__)))


def install() -> None:
    sys.meta_path.insert(0, _Aliases())
    for own in RENAMED_FIELDS:
        own.__setstate__ = _set_state  # type: ignore[attr-defined]
    for path, classes in RENAMED.items():
        module = import_module(_PACKAGE + path)
        for old, new in classes.items():
            setattr(module, old, getattr(module, new))
