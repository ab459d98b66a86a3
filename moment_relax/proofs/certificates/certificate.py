"""The certificates that users hold. Each becomes a file's content on first use, which the checker reads."""

from __future__ import annotations

import os
from collections.abc import Sized
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from flint import fmpq

from moment_relax.checker import claims, format, reading
from moment_relax.checker.flaws import within
from moment_relax.model.operators.problem import OperatorModel
from moment_relax.model.problem import Problem
from moment_relax.model.program import Program
from moment_relax.model.to_sympy import variable_expressions
from moment_relax.proofs.certificates import comparison, documents, jsonfile, outside
from moment_relax.proofs.certificates.certify.prover import PacedLimit
from moment_relax.proofs.certificates.certify.whole import Certified, certify, certify_moments
from moment_relax.proofs.certificates.data import CertificateData, MomentCertificateData
from moment_relax.proofs.certificates.decomposing import ending_of
from moment_relax.proofs.certificates.sos import documents as sos
from moment_relax.proofs.certificates.sos.data import RegionData, SosCertificateData
from moment_relax.proofs.certificates.sos.structure import check_region_structure, check_sos_structure
from moment_relax.proofs.certificates.structure import check_moment_structure, check_structure
from moment_relax.proofs.certificates.verification import Verification, refusal, user_bound, verification_of
from moment_relax.runtime.errors import Flaw, InputError
from moment_relax.runtime.storage import atomic_write_bytes

if TYPE_CHECKING:
    import sympy

_SHOWN_NUMBERS, _BYTES_PER_NUMBER = 1000, 30
"""Jupyter shows the identity of a certificate with up to so many numbers."""


def _as_latex_text(name: str) -> str:
    return "\\text{" + "".join(own if own.isalnum() or own in " ()[],.+-" else "?" for own in name) + "}"


def _other_proof(program: Program, bound: fmpq | None) -> CertificateData | None:
    from moment_relax.frontends.reproof import without_elimination

    return without_elimination(program, bound)


def _counted(items: Sized, noun: str) -> str:
    return f"{len(items)} {noun}{'s' * (len(items) != 1)}"


def _claim(sense: str, level: fmpq | None) -> str:
    return "infeasibility" if level is None else f"the bound {user_bound(sense, level)!r}"


class _Checkable:
    """What all kinds of certificate share."""

    def _certified(self) -> Certified:
        raise NotImplementedError

    @property
    def _sense(self) -> str:
        return vars(self).get("sense", "min")

    @cached_property
    def _file(self) -> tuple[bytes, str]:
        """Its content, and why its steps break off, if they do. Raises `Flaw` if the parts do not fit."""
        certificate, flaw = self._certified()
        return jsonfile.content_of(certificate), flaw

    def _stated(self) -> format.Certificate:
        """What `load` has parsed is used once, since it takes far more memory than its text."""
        return vars(self).pop("_parsed", None) or reading.certificate_of(reading.parsed(self._file[0]))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_parsed"}

    def verify(self, problem: Problem | None = None, *, full: bool = False) -> Verification:
        """Check the claim in exact arithmetic, trusting nothing in the certificate but what it is about.

        Args:
            problem: The certificate is then valid only if it is about this problem. The message names the
                first difference.
            full: Do not abridge a long statement.
        """
        if problem is not None and not isinstance(problem, Problem | OperatorModel):
            raise InputError(f"expected a Problem, found {type(problem).__name__}; a file is read by mr.read")
        sense = self._sense if problem is None else problem.sense
        try:
            content, flaw = self._file
            certificate = self._stated()
            if problem is not None:
                with within(claims.limit_for(len(content))):
                    if difference := comparison.difference(certificate, problem):
                        return refusal(sense, f"it is not about this model: {difference}")
        except Flaw as error:
            return refusal(sense, error)
        if flaw:
            return refusal(sense, flaw)
        claim = claims.check(certificate, claims.limit_for(len(content)), outside.new_judge())
        found = verification_of(certificate, claim, full=full)
        is_loosened = problem is not None and getattr(certificate.program, "tolerance", None)
        return replace(found, value=None) if is_loosened else found

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the certificate as JSON. A failure raises `InputError` and leaves an old file as it was."""
        try:
            reading.check_size(content := self._file[0])
        except Flaw as flaw:
            raise InputError(f"cannot save the certificate: {flaw}") from None
        with atomic_write_bytes(path) as stream:
            stream.write(content)


class Certificate(_Checkable, CertificateData):
    """The proof of a bound or of an infeasibility, and of a feasible point.

    Examples:
        >>> import moment_relax as mr
        >>> certificate = mr.minimize("x*y", ["x^2 + y^2 <= 2"]).certificate
        >>> verification = certificate.verify()
        >>> verification.valid, round(verification.bound, 6), verification.value
        (True, -1.0, -1.0)
        >>> print(certificate.identity())
        Eq(x*y + 1, (x + y)**2/2 + (-x**2 - y**2 + 2)/2)
    """

    def _certified(self) -> Certified:
        if self._saved is None:
            return certify(self, _other_proof)
        check_structure(self)
        saved: Any = reading.certificate_of(reading.parsed(self._saved))
        problem, bound = documents.stated_problem(self), documents.signed(self.sense, self.level)
        return Certified(format.Optimum(problem, bound, saved.steps, saved.point))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> AnyCertificate:
        """Read a saved certificate of any kind and any release, without verifying it.

        Raises:
            InputError: For any other file.
        """
        try:
            return from_content(jsonfile.read(path))
        except Flaw as flaw:
            raise InputError(f"cannot load {path} as a certificate: {flaw}") from None

    def identity(self) -> sympy.Eq:
        """The proof as an equation in your variables: ``f - bound = squares + squares * constraints``.

        It is exact, with short numbers, if a small case has such an identity. Otherwise it is the
        certificate's own, rounded to floats. It is for reading: `verify` is what proves the bound.

        Raises:
            InputError: If the certificate is not valid, or no one identity of a readable size is known.
        """
        from moment_relax.frontends.squares.equation import equation_of

        if not (verification := self.verify()):
            raise InputError(f"the certificate has no identity to show. {verification}")
        certificate = self._stated()
        assert isinstance(certificate, format.Optimum)
        program, found, meanings = ending_of(certificate)
        names = documents.with_fraction_names(certificate.program.domain.variables, program)
        bound, variables = documents.signed(self.sense, certificate.bound), None
        if meanings is not None:
            known = variable_expressions(names, meanings[0], 1 + max(own.variable for own in meanings[0]))
            variables = [known[number] for number in meanings[1]]
        if (equation := equation_of(program, names, self.sense, bound, found, variables)) is None:
            raise InputError(
                "no identity of a readable size is known: the proof is a tree, an average, "
                "presolve alone, or very long"
            )
        return equation

    def _repr_latex_(self) -> str | None:
        """Jupyter shows a small certificate as its identity. Showing it must stay quick."""
        import sympy

        numbers = sum(own.factor.size for own in self.squares)
        numbers += sum(len(p.terms) for p in self.program.polynomials())
        if self.tree is not None or numbers + len(self._saved or b"") // _BYTES_PER_NUMBER > _SHOWN_NUMBERS:
            return None
        try:
            equation = self.identity()
        except InputError:
            return None
        names = {
            own: _as_latex_text(own.name) for own in equation.free_symbols if not own.name.isidentifier()
        }
        return f"$\\displaystyle {sympy.latex(equation, symbol_names=names)}$"

    def __repr__(self) -> str:
        claim = _claim(self.sense, self.cutoff if self.level is None else self.level)
        if self.tree is not None:
            nodes = _counted(self.tree.nodes, "node")
            return f"<Certificate of {claim}, by a tree of {nodes}; verify() states it>"
        return f"<Certificate of {claim}; verify() states it, and identity() shows why>"


class MomentCertificate(_Checkable, MomentCertificateData):
    """The proof of a moment problem's bound or infeasibility, and of its atoms. See `Certificate`."""

    def _certified(self) -> Certified:
        if self._saved is None:
            return certify_moments(self, _other_proof)
        check_moment_structure(self)
        saved: Any = reading.certificate_of(reading.parsed(self._saved))
        problem, bound = documents.stated_moments(self), documents.signed(self.sense, self.level)
        return Certified(format.Moments(problem, bound, self.multipliers, saved.steps, saved.atoms))

    def __repr__(self) -> str:
        claim = _claim(self.sense, self.level)
        return f"<Certificate of {claim}: {_counted(self.measures, 'measure')}>"


class SosCertificate(_Checkable, SosCertificateData):
    """The proof of what `solve_sos` found. It is used like a `Certificate`.

    The ``bound`` and ``infeasible`` of its verification hold for the degree that the message names.
    """

    @property
    def _sense(self) -> str:
        return self.program.sense

    def _certified(self) -> Certified:
        check_sos_structure(self)
        with within(PacedLimit()):
            return Certified(sos.stated_sos(self))

    def __repr__(self) -> str:
        proved = ["a feasible point"] * bool(self.point) + ["an improving ray"] * bool(self.ray)
        if self.separation is not None:
            proved.append(_claim(self.program.sense, self.separation.level))
        return f"<Certificate of {' and '.join(proved)}: {_counted(self.program.conditions, 'constraint')}>"


class RegionCertificate(_Checkable, RegionData):
    """The proof that a set is bounded, and flows to the equilibrium. It is used like a `Certificate`.

    The ``bound`` of its verification is the level.
    """

    def _certified(self) -> Certified:
        check_region_structure(self)
        with within(PacedLimit()):
            return Certified(sos.stated_region(self))

    def __repr__(self) -> str:
        return (
            f"<Certificate of a region of attraction: a Lyapunov function of degree {self.lyapunov.degree}>"
        )


@dataclass(frozen=True, eq=False, repr=False)
class _Ready(_Checkable):
    """One that is made in the checker's own terms."""

    _proof: format.Operators | format.Control

    @property
    def _sense(self) -> str:
        return self._proof.program.sense

    def _certified(self) -> Certified:
        return Certified(self._proof)

    def __repr__(self) -> str:
        claim = _claim(self._sense, documents.signed(self._sense, self._proof.bound))
        subject = "a control problem" if isinstance(self._proof, format.Control) else "operators"
        return f"<Certificate of {claim} for {subject}; verify() states it>"


class OperatorCertificate(_Ready):
    """The proof of a bound, or of an infeasibility, for operators, to verify and to save."""

    _proof: format.Operators


class ControlCertificate(_Ready):
    """The proof that no control does better than a bound, or that none reaches the target. Likewise."""


AnyCertificate = (
    Certificate
    | MomentCertificate
    | SosCertificate
    | RegionCertificate
    | OperatorCertificate
    | ControlCertificate
)

_CLASSES: dict[type, Any] = {
    CertificateData: Certificate,
    MomentCertificateData: MomentCertificate,
    SosCertificateData: SosCertificate,
    RegionData: RegionCertificate,
}


def content_of(certificate: AnyCertificate) -> bytes:
    """That of its file. Raises `Flaw`."""
    return certificate._file[0]


def from_content(content: bytes) -> AnyCertificate:
    """Raises `Flaw`. An older format is converted on first use."""
    data, parsed = jsonfile.data_of(content)
    certificate = (
        (OperatorCertificate if isinstance(data, format.Operators) else ControlCertificate)(data)
        if isinstance(data, format.Operators | format.Control)
        else _CLASSES[type(data)](**vars(data))
    )
    if parsed is not None:
        vars(certificate).update(_file=(content, ""), _parsed=parsed)
    return certificate
