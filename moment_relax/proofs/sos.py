"""What is proved of a sum-of-squares program, or of a region. Each part has passed the checker."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from flint import fmpq

from moment_relax.checker import claims, squares
from moment_relax.checker.flaws import within
from moment_relax.model.result import Status
from moment_relax.proofs.certificates.certificate import RegionCertificate, SosCertificate
from moment_relax.proofs.certificates.certify.prover import PacedLimit
from moment_relax.proofs.certificates.sos import documents
from moment_relax.proofs.certificates.sos.data import (
    Assignment,
    Functional,
    RegionData,
    Scaling,
    Separation,
    SosProgram,
)
from moment_relax.proofs.certificates.sos.forms import Form, form_work
from moment_relax.proofs.certificates.sos.structure import check_scalings
from moment_relax.proofs.gap import Gap
from moment_relax.proofs.status import status_of
from moment_relax.runtime.clock import checkpoints
from moment_relax.runtime.errors import Flaw

FEASIBLE = "feasible"
"""The status of unknowns that are proved to satisfy the constraints, but not to be the best."""


@dataclass(frozen=True, eq=False)
class Findings:
    """A certificate that grows. Each ``with_`` method gives None if its argument proves nothing."""

    certificate: SosCertificate
    forms: Sequence[Form]

    @classmethod
    def of(cls, program: SosProgram, scalings: tuple[Scaling, ...]) -> Findings:
        """The program is as it was read, and so is well formed. The scalings are guesses."""
        certificate = SosCertificate(program, scalings)
        check_scalings(certificate)
        PacedLimit().spend(sum(map(form_work, checkpoints(program.conditions), scalings)))
        return cls(certificate, list(map(Form, program.conditions, scalings)))

    def _adds_up(self, assignment: Assignment, *, is_ray: bool) -> bool:
        forms, count = [form.stated for form in self.forms], len(self.certificate.program.unknowns)
        try:
            with within(PacedLimit()):
                stated = documents.stated_assignment(
                    assignment, [documents.facts_of(own.generators) for own in forms]
                )
                squares.check_assignment(forms, stated, count, is_ray=is_ray)
        except Flaw:
            return False
        return True

    def _holding(self, **parts: Any) -> Findings:
        return replace(self, certificate=replace(self.certificate, **parts))

    def with_point(self, point: Assignment) -> Findings | None:
        """Any bound is dropped, since the point may have a higher degree than the bound speaks of."""
        return self._holding(point=point, separation=None) if self._adds_up(point, is_ray=False) else None

    def with_ray(self, ray: Assignment) -> Findings | None:
        program = self.certificate.program
        improves = self.certificate.point and program.value(ray.values) < program.objective.coefficient(())
        return (
            self._holding(ray=ray, separation=None) if improves and self._adds_up(ray, is_ray=True) else None
        )

    def with_functionals(self, order: int, functionals: tuple[Functional, ...]) -> Findings | None:
        """They are to show a bound if there is a point, and otherwise that there is none."""
        separation, program = Separation(order, self.value, functionals), self.certificate.program
        forms, stated = [form.stated for form in self.forms], documents.stated_separation(separation)
        try:
            with within(PacedLimit()):
                lower_bound = squares.separated_bound(
                    program.objective.terms, len(program.variables), forms, stated
                )
        except Flaw:
            return None
        return self._holding(separation=replace(separation, level=lower_bound))

    @property
    def value(self) -> fmpq | None:
        """The objective at the point."""
        point = self.certificate.point
        return None if point is None else self.certificate.program.value(point.values)

    @property
    def lower_bound(self) -> fmpq | None:
        """The bound, if there is one. A constant objective is its own."""
        separation, objective = self.certificate.separation, self.certificate.program.objective
        return separation.level if separation else None if objective.degree else objective.coefficient(())

    def status(self, gap: Gap) -> str:
        """Without a point, functionals show that there is none. With one, the least claim is `FEASIBLE`."""
        if self.value is None:
            return status_of(gap, None, None, infeasible=bool(self.certificate.separation))
        status = status_of(gap, self.lower_bound, self.value, unbounded=self.certificate.ray is not None)
        return FEASIBLE if status in (Status.UNKNOWN, Status.BOUND) else status


def proved_region(data: RegionData) -> RegionCertificate | None:
    is_proved = data.point and claims.check(documents.stated_region(data), PacedLimit()).valid
    return RegionCertificate(**vars(data)) if is_proved else None
