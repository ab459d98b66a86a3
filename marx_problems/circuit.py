"""The lossless circuit: its state-space model, and its exact response as a sum of normal modes.

Loop m = 1..n holds a storage capacitor and an inductor; loop n + 1 holds the load and its inductor;
parasitic capacitor m is shared by loops m and m + 1. Units are c, l and the charge voltage, so time
is in sqrt(l c), the transfer time is pi, and current is in v sqrt(c / l).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from marx_problems.ladder import Floats

RESOLVED_HARMONIC = 1000
"""Peaks are sought on a grid that resolves modes up to this one. Faster modes add their whole amplitude."""


def state_matrix(k: Floats) -> Floats:
    """A_0 for c = l = 1, from the paper's scalar equations.

    The state is (v_c1..v_cn, v_1..v_n, v_(n+1), i_1..i_n, i_L); the load voltage is n v_(n+1).
    """
    n = len(k)
    coupling = _coupling(n)
    a = np.zeros((3 * n + 2, 3 * n + 2))
    parasitic, stored, current = slice(n), slice(n, 2 * n + 1), slice(2 * n + 1, None)
    a[parasitic, current] = -coupling / k[:, None]
    a[stored, current] = np.eye(n + 1)
    a[current, parasitic] = coupling.T
    a[-1, parasitic] /= n
    a[current, stored] = -np.eye(n + 1)
    return a


def _coupling(n: int) -> Floats:
    """The current that each loop draws from each parasitic capacitor; the load's loop runs the other way."""
    coupling = np.eye(n, n + 1) - np.eye(n, n + 1, 1)
    coupling[-1, -1] = 1
    return coupling


@dataclass(frozen=True)
class Response:
    """Voltages and currents, one part on each row and one instant in each column.

    The last row of every array but the parasitic ones belongs to the load's loop.
    """

    parasitic_voltage: Floats
    parasitic_current: Floats
    capacitor_voltage: Floats
    inductor_voltage: Floats
    loop_current: Floats


@dataclass(frozen=True)
class Circuit:
    """Part values: n parasitic capacitors, and a capacitor and an inductor in each of the n + 1 loops.

    Leading axes, if any, run over several circuits.
    """

    parasitic: Floats
    capacitance: Floats
    inductance: Floats

    @classmethod
    def nominal(cls, k: Floats) -> Circuit:
        """Equal stages, the load c / n behind the inductor n l, and parasitic capacitors k c."""
        *stack, n = k.shape
        capacitance, inductance = np.ones((2, *stack, n + 1))
        capacitance[..., -1], inductance[..., -1] = 1 / n, n
        return cls(k, capacitance, inductance)

    @cached_property
    def _modes(self) -> tuple[Floats, Floats]:
        """Frequencies w and amplitudes A: the charge passed round loop m is sum A_mj (cos w_j t - 1)."""
        loops = self.capacitance.shape[-1]
        own = np.eye(loops) / np.sqrt(self.capacitance)[..., None]
        shared = _coupling(loops - 1) / np.sqrt(self.parasitic)[..., None]
        root = np.sqrt(self.inductance)[..., None, :]
        _, frequencies, shapes = np.linalg.svd(np.concatenate([shared, own], -2) / root, full_matrices=False)
        shapes = shapes / root
        excitation = shapes[..., :-1].sum(axis=-1) / frequencies**2
        return frequencies, np.swapaxes(shapes * excitation[..., None], -1, -2)

    def response(self, times: Floats) -> Response:
        """The state at these times after the switches close, with every storage capacitor at voltage 1."""
        phases = self._modes[0][..., None] * times
        response = self._superpose(np.cos(phases) - 1, np.cos(phases), np.sin(phases))
        response.capacitor_voltage[..., :-1, :] += 1
        return response

    def _superpose(self, versine: Floats, cosine: Floats, sine: Floats) -> Response:
        frequencies, amplitudes = self._modes
        rate = frequencies[..., None]
        charge, current = amplitudes @ versine, amplitudes @ (-rate * sine)
        coupling = _coupling(self.parasitic.shape[-1])
        return Response(
            parasitic_voltage=-coupling @ charge / self.parasitic[..., None],
            parasitic_current=-coupling @ current,
            capacitor_voltage=charge / self.capacitance[..., None],
            inductor_voltage=amplitudes @ (-(rate**2) * cosine) * self.inductance[..., None],
            loop_current=current,
        )

    def leftover(self) -> Floats:
        """For each part but the load, the signed square root of its share of the energy at time pi."""
        end = self.response(np.array([np.pi]))
        roots = [
            np.sqrt(self.parasitic) * end.parasitic_voltage[..., 0],
            (np.sqrt(self.capacitance) * end.capacitor_voltage[..., 0])[..., :-1],
            np.sqrt(self.inductance) * end.loop_current[..., 0],
        ]
        return np.concatenate(roots, axis=-1) / np.sqrt(self.capacitance[..., :-1].sum(-1, keepdims=True))

    def transfer_loss(self) -> Any:
        """The share of the energy that is not in the load at time pi, summed so that nothing cancels."""
        return np.minimum((self.leftover() ** 2).sum(axis=-1), 1)

    def peaks(self) -> Response:
        """For one circuit, the largest magnitude of each quantity from time 0 to pi, as vectors."""
        frequencies = self._modes[0]
        slow = frequencies <= RESOLVED_HARMONIC
        times = np.linspace(0, np.pi, 4001 + 100 * int(frequencies[slow].max(initial=0)))
        phases = frequencies[:, None] * times
        cosine, sine = np.cos(phases) * slow[:, None], np.sin(phases) * slow[:, None]
        resolved = self._superpose(cosine - 1, cosine, sine)
        resolved.capacitor_voltage[:-1] += 1
        fast = np.diag(~slow).astype(float)
        ripple = vars(self._superpose(fast, fast, fast))
        return Response(
            **{
                name: abs(rows).max(axis=1) + abs(ripple[name]).sum(axis=1)
                for name, rows in vars(resolved).items()
            }
        )
