"""One relaxation of a problem, for use outside the hierarchy: in cvxpy, or in a file."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Never

import numpy as np
from scipy import sparse

from moment_relax.algebra.monomials import graded
from moment_relax.algebra.polynomial import Floats, Polynomial, to_float
from moment_relax.checker import format
from moment_relax.checker.claims import sign_of
from moment_relax.exact.lattice import lattices
from moment_relax.exact.restriction import MOST_VALUES, restricted
from moment_relax.frontends.operators.certificates import setting_of
from moment_relax.frontends.operators.moments import WordMoments, words_of
from moment_relax.frontends.operators.plans import Planner
from moment_relax.frontends.operators.presentation import Presentation
from moment_relax.hierarchy.effort import COSTLY, Effort
from moment_relax.hierarchy.strategies.frames import surveyed
from moment_relax.hierarchy.view import View
from moment_relax.model.operators.expressions import as_operator
from moment_relax.model.operators.problem import OperatorModel, in_letters
from moment_relax.model.options import Options, check_order
from moment_relax.model.parsing import Reader
from moment_relax.model.parsing.constants import with_rounding
from moment_relax.model.problem import (
    Problem,
    as_read_by_roots,
    polynomial_program,
    real_names,
    roundings,
    transcendental_part,
    with_roots_for_powers,
    with_rounded_roots,
)
from moment_relax.presolve.bounds import stated_box
from moment_relax.presolve.placement import first_setting
from moment_relax.presolve.presolved import Presolved
from moment_relax.relaxation.assembly import Assembly, assemble
from moment_relax.relaxation.lasserre import check_degree, full_order
from moment_relax.relaxation.plans import NARROW
from moment_relax.runtime.errors import InputError
from moment_relax.sdp import echelon
from moment_relax.sdp.lmi import Lmi, plain_lmi, with_equations
from moment_relax.sdp.subspace import Inconsistent, Orthonormal

if TYPE_CHECKING:
    import cvxpy

ORTHONORMAL_ENTRIES = 5e6
"""An orthonormal basis makes every constraint matrix dense, so it is used only up to this size."""

SUBSTITUTED_ENTRIES = 3e7
"""If substituting the equations would give more entries than this, they stay, as pairs of inequalities."""


class _Form(NamedTuple):
    """The moments are ``origin + basis @ z``, and must still satisfy these ``equations``."""

    origin: Floats
    basis: sparse.csr_array
    equations: sparse.csr_array


class Relaxation:
    """The semidefinite program of one order, after presolve. Made by `relax`.

    Attributes:
        order: The order d; the moments have degree up to 2d.
        variables: The problem's variables. A complex one appears as its two parts.
        sizes: The sizes of the semidefinite blocks, descending.
        sparsity: The structure that was used.
    """

    _roundings: tuple[str, ...] = ()

    def __init__(self, problem: Problem, presolved: Presolved, assembly: Assembly, sparsity: str) -> None:
        self.order: int = assembly.layout.order
        self.variables: tuple[str, ...] = tuple(real_names(problem))
        self.sparsity: str = sparsity
        self.sizes: tuple[int, ...] = tuple(assembly.sdp.sizes[::-1].tolist())
        self._presolved, self._assembly = presolved, assembly
        self._roundings = roundings(problem)
        self._sign = -1 if problem.sense == "max" else 1

    @cached_property
    def _form(self) -> _Form | None:
        """The form that suits the size, or None if the equations allow no moments."""
        sdp = self._assembly.sdp
        try:
            solved = echelon(sdp)
        except Inconsistent:
            return None
        count, none = len(sdp.cost), sdp.equations[:0]
        if solved.dependence.any() and len(sdp.slots) * solved.dimension <= ORTHONORMAL_ENTRIES:
            orthonormal = Orthonormal(sdp, solved)
            return _Form(orthonormal.origin, orthonormal.basis(), none)
        lengths = np.ones(count)
        lengths[solved.bound] = np.count_nonzero(solved.dependence, axis=1)
        if (
            np.minimum(abs(sdp.shift).sign() @ lengths, solved.dimension)[sdp.slots].sum()
            <= SUBSTITUTED_ENTRIES
        ):
            return _Form(solved.origin, solved.basis(), none)
        return _Form(np.zeros(count), sparse.eye_array(count, format="csr"), sdp.equations[solved.rows])

    @property
    def unknowns(self) -> int:
        """The length of z: except in very large relaxations, the moments that the equations leave free."""
        return 0 if self._form is None else self._form.basis.shape[1]

    def _offset_and_unit(self) -> tuple[float, float]:
        return to_float(self._presolved.offset), to_float(self._presolved.unit)

    def lmi(self) -> Lmi:
        """The relaxation as a linear matrix inequality, in NumPy and SciPy arrays.

        Minimize ``offset + cost @ z`` with each block of ``constant + matrix @ z`` positive semidefinite.
        The blocks have the given ``sizes``, and lie row by row in that vector. The bound is ``sign``
        times the minimum. There is always at least one unknown and one block.
        """
        offset, unit = self._offset_and_unit()
        if self._form is None:
            return _one_unknown(offset, -1.0, self._sign)
        lmi = plain_lmi(self._assembly.sdp, self._form.origin, self._form.basis)
        if self._form.equations.shape[0]:
            lmi = with_equations(lmi, self._form.equations)
        offset += unit * lmi.offset
        if not self.unknowns:
            least = min(np.linalg.eigvalsh(stack).min() for stack in self._assembly.sdp.stacks(lmi.constant))
            return _one_unknown(offset, 1.0 if least > -1e-9 else -1.0, self._sign)
        return replace(lmi, offset=offset, cost=unit * lmi.cost, sign=self._sign)

    def to_sdpa(self, path: str | os.PathLike[str]) -> None:
        """Write a file in SDPA's sparse format, whose optimal value is the bound, or for a maximum its
        negative.

        Raises:
            InputError: If that fails. An old file is then left as it was.
        """
        from moment_relax.formats.sdpa import save_sdpa

        save_sdpa(self.lmi(), path)

    @cached_property
    def _variable(self) -> cvxpy.Variable:
        import cvxpy

        return cvxpy.Variable(max(self.unknowns, 1), name="z")

    def to_cvxpy(self) -> cvxpy.Problem:
        """A plain cvxpy problem whose value is the bound. `riesz` gives the means to extend it."""
        import cvxpy

        from moment_relax.sdp.cvxpy_backend import lmi_constraints

        lmi = self.lmi()
        value = lmi.cost @ self._variable + lmi.offset
        objective = cvxpy.Minimize(value) if lmi.sign > 0 else cvxpy.Maximize(-value)
        return cvxpy.Problem(objective, lmi_constraints(lmi, self._variable))

    def _functional(self, polynomial: Polynomial) -> tuple[float, Floats]:
        """The Riesz functional of a polynomial in the problem's variables, as an affine function of z."""
        moved = polynomial.substitute(self._presolved.setting.frame.images)
        if self._form is None:
            return 0.0, np.zeros(1)
        forms = self._assembly.forms(moved.exponents)
        if forms is None:
            raise InputError(
                f"order {self.order} does not hold the moments of {polynomial.text(self.variables)}"
            )
        return self._in_unknowns(moved.coefficients @ forms)

    def _in_unknowns(self, row: Floats) -> tuple[float, Floats]:
        """A linear form in the moments, as an affine function of z."""
        if self._form is None:
            return 0.0, np.zeros(1)
        origin, basis, _ = self._form
        return float(row @ origin), row @ basis if self.unknowns else np.zeros(1)

    def riesz(self, expression: object) -> cvxpy.Expression:
        """The mean of a polynomial under the unknown moments, in the variable of `to_cvxpy`'s problem.

        Use it in further constraints, or read its ``value`` after a solve.
        """
        constant, slope = self._functional(Reader(self.variables).polynomial(expression))
        return slope @ self._variable + constant

    def moments(self) -> dict[tuple[int, ...], float]:
        """The moments of the problem's own variables, by exponents, once `to_cvxpy`'s problem is solved."""
        solved, size = self._variable.value, len(self.variables)
        if solved is None:
            raise InputError("there are no moments yet: solve the problem that to_cvxpy() returns first")
        found = {}
        for monomial in graded(range(size), 2 * self.order):
            constant, slope = self._functional(Polynomial({monomial: 1}))
            found[tuple(map(monomial.count, range(size)))] = constant + float(slope @ np.asarray(solved))
        return found

    def __repr__(self) -> str:
        blocks = f"{len(self.sizes)} blocks up to {max(self.sizes, default=0)}"
        summary = f"<Relaxation of order {self.order}: {self.unknowns} unknowns, {blocks}>"
        return with_rounding(summary, self._roundings)


class OperatorRelaxation(Relaxation):
    """Without an order in the options, it has the lowest that leaves no constraint out."""

    def __init__(self, model: OperatorModel, effort: Effort) -> None:
        presentation = Presentation.of(model)
        self.order = Planner(presentation, effort).orders()[0]
        effort = replace(effort, options=replace(effort.options, order=self.order))
        plan = Planner(presentation, effort).following(self.order, None)
        assert plan is not None
        if plan.assembly is None:
            raise InputError(
                f"{effort.memory_refusal(plan.shape, self.order)}; try a lower order, or sparsity='auto'"
            )
        self.variables, self.sparsity, self._assembly = model.variables, plan.sparsity, plan.assembly
        self.sizes = tuple(plan.assembly.sdp.sizes[::-1].tolist())
        self._roundings, self._sign = model.roundings, sign_of(model.sense)
        self._scale = to_float(presentation.offset), to_float(presentation.scaled_objective[1])
        symmetries = plan.outline.symmetries
        self._words = WordMoments(setting_of(presentation, symmetries.with_stabilizers), symmetries.flips, {})
        self._columns = {word: number for number, word in enumerate(words_of(plan.assembly))}

    def _offset_and_unit(self) -> tuple[float, float]:
        return self._scale

    def _affine(self, polynomial: format.Polynomial, name: object) -> tuple[float, Floats]:
        row = np.zeros(len(self._columns))
        for word, value in self._words.form(self._words.in_frame(polynomial)).items():
            if word not in self._columns:
                raise InputError(f"order {self.order} does not hold the moments of {name}")
            row[self._columns[word]] = to_float(value)
        return self._in_unknowns(row)

    def riesz(self, expression: object) -> cvxpy.Expression:
        """The real part of an operator's expectation, in the variable of `to_cvxpy`'s problem."""
        polynomial = in_letters(as_operator(expression), self._words.setting.program.letters)
        constant, slope = self._affine(polynomial, expression)
        return slope @ self._variable + constant

    def moments(self) -> Any:
        raise InputError("the moments of operators have no exponents; read each as riesz(operator).value")


def _one_unknown(value: float, constant: float, sign: int) -> Lmi:
    """``-constant <= z <= constant``: a stand-in for a relaxation that the equations alone decide."""
    return Lmi(
        value, np.zeros(1), np.array([1, 1]), np.full(2, constant), sparse.csr_array([[1.0], [-1.0]]), sign
    )


def relax(
    problem: Problem, order: int | None = None, *, sparsity: str = "none", **unknown: Never
) -> Relaxation:
    """The relaxation of one order, as solver-neutral data.

    Args:
        problem: A problem with a polynomial objective. An integer variable with at most 21 values gets an
            equation for them, and any other is relaxed to a real one.
        order: By default, the lowest that leaves no constraint out.
        sparsity: As in `solve`. The default here is "none", since a constraint that you add may break the
            structure.

    Returns:
        The semidefinite program, which gives a cvxpy problem or plain arrays.

    Raises:
        InputError: If the order is too low for the objective, or cannot fit in memory; or if the problem has
            a function such as exp or sin of its variables.

    Examples:
        >>> import moment_relax as mr
        >>> relaxation = mr.relax(mr.Problem("x*y", ["x^2 + y^2 <= 2"]), order=1)
        >>> round(float(relaxation.to_cvxpy().solve(solver="CLARABEL")), 5)
        -1.0
    """
    effort = Effort.of(Options.read({"order": order, "sparsity": sparsity, "unknown": unknown}))
    if isinstance(problem, OperatorModel):
        return OperatorRelaxation(problem, effort)
    if not isinstance(problem, Problem):
        raise InputError(f"relax takes a Problem, not {type(problem).__name__}")
    if problem.fractions:
        raise InputError("relax takes a polynomial objective; use solve for a rational one")
    problem = with_rounded_roots(with_roots_for_powers(as_read_by_roots(problem)))
    if part := transcendental_part(problem):
        raise InputError(f"no semidefinite relaxation describes {part}; use solve, which branches on it")
    program = polynomial_program(problem)
    if program.integers:
        program = restricted(program, stated_box(program).box.ranges, lattices(program), MOST_VALUES)
    order = check_order("order", full_order(program) if order is None else order)
    view = View(surveyed(View(first_setting(program), effort), order), effort)
    check_degree(view.presolved.program, order)
    plan = view.plan(order)
    assert plan is not None
    if sparsity == "auto":
        dense = View(view.setting, Effort.of(Options(sparsity="symmetry"))).plan(order)
        if dense is not None and (dense.fallback or dense).work <= COSTLY:
            plan = dense  # a caller may want any moment, so those are kept while they are affordable
        elif NARROW in plan.sparsity:
            plan = view.plan(order, 1) or plan  # that one is only worth a first try
    if reason := effort.memory_refusal(plan.shape, order):
        raise InputError(f"{reason}; try a lower order, or sparsity='auto'")
    return Relaxation(problem, view.presolved, assemble(plan.layout()), plan.sparsity)
