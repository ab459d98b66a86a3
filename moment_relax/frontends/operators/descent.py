"""Local solves over matrices and a state of fixed sizes: a see-saw, or the augmented Lagrangian method."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from moment_relax.algebra.polynomial import Floats
from moment_relax.frontends.operators.gradients import Batch, dagger
from moment_relax.frontends.operators.presentation import Presentation
from moment_relax.frontends.operators.realization import (
    Complexes,
    Realization,
    Requirement,
    complex_terms,
    requirements,
    violations,
)
from moment_relax.runtime.clock import checkpoint
from moment_relax.runtime.work import NO_WORK, Work

_LARGEST_SPACE, _LARGEST_DENSE = 2**16, 64
"""The dimension of the space, and that up to which an operator is formed in full."""

_USUAL_SWEEPS, _USUAL_STEPS = 5, 300

_SWEEPS, _ROUNDS, _STEPS, _POLISHING_STEPS = 300, 14, 100, 500

_FIRST_PENALTY, _PENALTY_GROWTH, _NEARLY_FEASIBLE, _HOPELESS = 4.0, 2.5, 1e-7, 1e-2

_CALL_WORK, _FACTOR_WORK, _ENTRY_WORK = Work(1e-4), Work(2e-6), Work(3e-8)
"""A gradient of a batch: its calls, each factor of a term, and each entry that a factor acts on."""


def hermitian(matrices: Complexes) -> Complexes:
    return (matrices + dagger(matrices)) / 2


def _work_of(batch: Batch, entries: float) -> Work:
    return _CALL_WORK + (_FACTOR_WORK + _ENTRY_WORK * float(entries)) * batch.factors


class _Conditions(NamedTuple):
    """Constraints on the same space."""

    batch: Batch
    is_inequality: np.ndarray


class Descent:
    """Moves all but the ``fixed`` letters, and counts its ``work``."""

    def __init__(self, presentation: Presentation, axes: dict[int, int], fixed: Collection[int]) -> None:
        self._adjoints, self._axes, self.work = presentation.rewriter.adjoints, axes, NO_WORK
        self._objective = complex_terms(presentation.scaled_objective[0].terms)
        self.requirements = list(requirements(presentation.problem, axes))
        self._means = [own for own in self.requirements if own.is_mean]
        self._free = [x for x in axes if x not in fixed]
        self._open = [
            own
            for own in self.requirements
            if not own.is_mean and any(x not in fixed for _, word in own.terms for x in word)
        ]
        self._letters: dict[int, list[int]] = defaultdict(list)
        for x, axis in axes.items():
            self._letters[axis].append(x)

    @property
    def is_rigid(self) -> bool:
        """Whether only an eigenvector is to be found."""
        return not self._free and not self._means

    def fits(self, dimensions: Sequence[int], allowed: Work) -> bool:
        """Whether a typical solve on such a space stays within this work. An eigenvector is always worth
        it."""
        if (size := np.prod(dimensions, dtype=float)) > _LARGEST_SPACE:
            return False
        if size > _LARGEST_DENSE and any(own.axis is None and not own.is_mean for own in self.requirements):
            return False
        if self.is_rigid:
            return True
        work = _work_of(self._on_state, size)
        for batch, _ in self._on_operators:
            work += _work_of(batch, batch.size(dimensions) ** 2)
        return work * (_USUAL_SWEEPS * len(dimensions) if self._is_see_saw else _USUAL_STEPS) <= allowed

    @cached_property
    def _on_state(self) -> Batch:
        """The objective, and then the expectations."""
        return Batch([self._objective, *(own.terms for own in self._means)], self._letters)

    @cached_property
    def _on_operators(self) -> list[_Conditions]:
        by_axis: dict[int | None, list[Requirement]] = defaultdict(list)
        for own in self._open:
            by_axis[own.axis].append(own)
        return [
            _Conditions(
                Batch(
                    [own.terms for own in listed],
                    self._letters if axis is None else {axis: self._letters[axis]},
                ),
                np.array([not own.is_equation for own in listed]),
            )
            for axis, listed in by_axis.items()
        ]

    def _stacks(self, point: Realization) -> list[Complexes]:
        return [
            np.array([*(point.matrices[x] for x in self._letters[axis]), np.eye(size)], dtype=complex)
            for axis, size in enumerate(point.dimensions)
        ]

    def _with(self, point: Realization, stacks: Sequence[Complexes], state: Complexes) -> Realization:
        matrices = {
            x: own
            for axis, listed in self._letters.items()
            for x, own in zip(listed, stacks[axis], strict=False)
        }
        return replace(point, matrices=matrices, state=state)

    def _count(self, batch: Batch, entries: int) -> None:
        checkpoint()
        self.work += _work_of(batch, entries)

    def improved(self, start: Realization, allowed: Work, *, is_near: bool = False) -> Realization:
        """A start that ``is_near`` an optimum is only moved onto the constraints."""
        point = start
        if self._is_see_saw and not is_near:
            point = self._see_saw(point, allowed)
        elif not self.is_rigid:
            point = self._projected(point) if is_near else self._solved(point)
        return point if self._means or not point.is_finite else self._in_ground_state(point)

    def _in_ground_state(self, point: Realization) -> Realization:
        if (size := len(point.state)) <= _LARGEST_DENSE:
            matrix = point.applied(self._objective, np.eye(size, dtype=complex))
            self.work += _CALL_WORK * len(self._objective) / 5
            return replace(point, state=np.linalg.eigh(hermitian(matrix))[1][:, 0])
        from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

        whole = point.whole(self._objective)
        self.work += 10 * _CALL_WORK * len(self._objective) + 20 * _ENTRY_WORK * whole.nnz

        def product(vector: Complexes) -> Complexes:
            checkpoint()
            return whole @ vector

        try:
            operator = LinearOperator(whole.shape, product, dtype=complex)
            state = eigsh(operator, 1, which="SA", v0=point.state, tol=1e-10, maxiter=200)[1][:, 0]
        except ArpackError:
            return point
        return replace(point, state=state / np.linalg.norm(state))

    @cached_property
    def _is_see_saw(self) -> bool:
        """Whether all that is asked is that each letter squares to 1, and no term has two on one axis."""
        wanted = {frozenset({(1, (x, x)), (-1, ())}) for x in self._free if self._adjoints[x] == x}
        stated = {
            frozenset((c / max(own.terms, key=lambda term: term[1])[0], w) for c, w in own.terms)
            if own.is_equation
            else None
            for own in self._open
        }
        is_linear = all(len({self._axes[x] for x in word}) == len(word) for _, word in self._objective)
        return is_linear and not self._means and 0 < len(self._free) == len(wanted) and stated == wanted

    def _see_saw(self, point: Realization, allowed: Work) -> Realization:
        """The objective is linear in the letters of each axis, so the best are the signs of its gradients."""
        last, stacks = np.inf, self._stacks(point)
        for sweep in range(_SWEEPS):
            state = point.state[:, None]
            for axis in dict.fromkeys(self._axes[x] for x in self._free):
                self._count(self._on_state, state.size)
                totals, (images, backward) = (
                    list(map(np.zeros_like, stacks)),
                    self._on_state.applied(stacks, state),
                )
                backward(state[None], totals)
                sizes, vectors = np.linalg.eigh(hermitian(1e-9 * stacks[axis] - totals[axis])[:-1])
                stacks[axis][:-1] = hermitian(
                    (vectors * np.where(sizes < 0, -1, 1)[:, None]) @ dagger(vectors)
                )
            point, value = self._with(point, stacks, point.state), float(np.vdot(state, images).real)
            if sweep > 1 and (last - value < 1e-11 or self.work > allowed):
                break
            last, point = value, self._in_ground_state(point)
        return point

    def _solved(self, point: Realization) -> Realization:
        shifts, penalty, last = self._no_shifts(), _FIRST_PENALTY, np.inf
        for count in range(_ROUNDS):
            point, moved = self._descended(point, shifts, 1 / penalty, _STEPS)
            error = max(np.abs(new - old).max(initial=0.0) for new, old in zip(moved, shifts, strict=True))
            if error < _NEARLY_FEASIBLE:
                break
            if not np.isfinite(error) or (count > 2 and error > max(_HOPELESS, 0.8 * last)):
                return point
            growth = _PENALTY_GROWTH if error > last / 10 else 1.0
            shifts, penalty, last = [own / growth for own in moved], penalty * growth, error
        return self._projected(point)

    def _no_shifts(self) -> list[Complexes]:
        return [np.zeros((), dtype=complex)] * (1 + len(self._on_operators))

    def _projected(self, point: Realization) -> Realization:
        return self._descended(point, self._no_shifts(), 0.0, _POLISHING_STEPS)[0]

    def _merit(
        self, stacks: list[Complexes], state: Complexes, shifts: Sequence[Complexes], weight: float
    ) -> tuple[float, list[Complexes], list[Complexes]]:
        """weight * objective + |violations|^2 / 2, with the constraints shifted by their multipliers. Also
        its gradients in the stacks and then the state, and those violations."""
        totals, column = list(map(np.zeros_like, stacks)), state[:, None]
        self._count(self._on_state, state.size)
        images, backward = self._on_state.applied(stacks, column)
        means = (images[..., 0] @ state.conj()).real
        shifted = means[1:] + shifts[0].real
        excesses = [np.where([own.is_equation for own in self._means], shifted, np.minimum(shifted, 0))]
        weights = np.append(weight, excesses[0])
        slope = backward(weights[:, None, None] * column, totals)[:, 0] + weights @ images[..., 0]
        for (batch, is_inequality), shift in zip(self._on_operators, shifts[1:], strict=True):
            self._count(batch, (size := batch.size([own.shape[1] for own in stacks])) ** 2)
            images, backward = batch.applied(stacks, np.eye(size, dtype=complex))
            excess = images + shift
            if is_inequality.any() and np.isfinite(excess).all():
                excess[is_inequality] = violations(excess[is_inequality])
            backward(excess, totals)
            excesses.append(excess)
        return (
            weight * means[0] + sum(np.vdot(own, own).real for own in excesses) / 2,
            [*totals, slope],
            excesses,
        )

    def _descended(
        self, start: Realization, shifts: Sequence[Complexes], weight: float, steps: int
    ) -> tuple[Realization, list[Complexes]]:
        """By L-BFGS. The matrix of a letter is the mean of its own entries and the adjoint of its
        adjoint's."""
        from scipy.optimize import minimize

        parts, free = [*self._stacks(start), start.state.astype(complex)], set(self._free)
        ends, listed = (
            np.cumsum([own.size for own in parts])[:-1],
            [self._letters[k] for k in range(len(parts) - 1)],
        )
        partners = [[*(own.index(self._adjoints[x]) for x in own), len(own)] for own in listed]
        is_free = [np.array([*(x in free for x in own), False])[:, None, None] for own in listed]

        def paired(stacks: Sequence[Complexes]) -> list[Complexes]:
            return [(own + dagger(own[others])) / 2 for own, others in zip(stacks, partners, strict=True)]

        def unpacked(coordinates: Floats) -> tuple[list[Complexes], Any, float]:
            *stacks, state = (
                own.reshape(part.shape)
                for own, part in zip(np.split(coordinates.view(complex), ends), parts, strict=True)
            )
            return paired(stacks), state / (norm := float(np.linalg.norm(state))), norm

        def merit(coordinates: Floats) -> tuple[float, Floats]:
            stacks, state, norm = unpacked(coordinates)
            value, (*totals, slope), _ = self._merit(stacks, state, shifts, weight)
            slopes = [own * mask for own, mask in zip(paired(totals), is_free, strict=True)]
            return value, _packed([*slopes, (slope - state * np.vdot(state, slope).real) / norm])

        options = {"maxfun": steps, "maxiter": steps, "ftol": 0.0, "gtol": 1e-9 * weight or 1e-15}
        stacks, state, _ = unpacked(
            minimize(merit, _packed(parts), jac=True, method="L-BFGS-B", options=options).x
        )
        return self._with(start, stacks, state), self._merit(stacks, state, shifts, weight)[2]


def _packed(parts: Sequence[Complexes]) -> Floats:
    return np.concatenate([own.ravel() for own in parts]).view(float)
