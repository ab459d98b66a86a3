"""What is proved of a sum-of-squares program, or of a region. Each part has passed the exact verifier."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from flint import fmpq

from moment_relax.model.result import Status
from moment_relax.proofs.certificates.certificate import RegionCertificate, SosCertificate
from moment_relax.proofs.certificates.sos.data import (
    Assignment,
    Functional,
    RegionData,
    Scaling,
    Separation,
    SosProgram,
)
from moment_relax.proofs.certificates.sos.forms import Form
from moment_relax.proofs.certificates.sos.functionals import proved_level
from moment_relax.proofs.certificates.sos.programs import check_point, check_ray, forms_of
from moment_relax.proofs.certificates.sos.regions import check_region
from moment_relax.proofs.gap import Gap
from moment_relax.proofs.status import status_of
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
        certificate = SosCertificate(program, scalings)
        return cls(certificate, forms_of(certificate))

    def _holding(self, **parts: Any) -> Findings:
        return replace(self, certificate=replace(self.certificate, **parts))

    def with_point(self, point: Assignment) -> Findings | None:
        """Any bound is dropped, since the point may have a higher degree than the bound speaks of."""
        try:
            check_point(self.forms, point)
        except Flaw:
            return None
        return self._holding(point=point, separation=None)

    def with_ray(self, ray: Assignment) -> Findings | None:
        try:
            check_ray(self.certificate.program, self.forms, ray)
        except Flaw:
            return None
        return self._holding(ray=ray, separation=None) if self.certificate.point else None

    def with_functionals(self, order: int, functionals: tuple[Functional, ...]) -> Findings | None:
        """They are to show a bound if there is a point, and otherwise that there is none."""
        separation = Separation(order, self.value, functionals)
        try:
            lower_bound = proved_level(self.certificate.program, self.forms, separation)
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
    try:
        check_region(data)
    except Flaw:
        return None
    return RegionCertificate(**vars(data))
