"""A chain of stabilizers of a group of signed permutations, from random elements. The checker confirms it.

An element is an array of images here. Of n variables, the number i stands for x[i], and n + i for -x[i].
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from moment_relax.algebra.permutations import Permutation, components
from moment_relax.algebra.polynomial import Floats, Indices
from moment_relax.runtime.clock import checkpoint

_SPARE, _ROUNDS = 10, 30
"""Each half of the pool of random elements has the first many beyond half the number of variables. They are
multiplied by each other the second many times. A pool that is too poor only shortens the chain."""


class Link(NamedTuple):
    """The generators fix the leaders of all earlier links. ``moves`` has an element of their group for each
    image of this leader."""

    leader: int
    generators: tuple[Permutation, ...]
    moves: dict[int, Indices]


def stabilizer_chain(
    generators: Sequence[Permutation], integers: Collection[int], two_valued: Collection[int]
) -> list[Link]:
    """Integers lead first, and then the variables with the largest orbits.

    A variable with two values tends to tie with its followers, and then says nothing of their order. So those
    lead last.
    """
    size = len(generators[0].images)
    given = np.array([own.images for own in generators]) + size * (
        np.array([own.signs for own in generators]) < 0
    )
    given = np.hstack([given, (given + size) % (2 * size)])
    pool, chain, every = np.vstack([given, _random_elements(given)]), list[Link](), np.arange(2 * size)
    is_integer, is_two_valued = (np.isin(every[:size], list(own)) for own in (integers, two_valued))
    is_spent = np.zeros(size, dtype=bool)
    while True:
        checkpoint()
        labels = components(2 * size, [(np.tile(every, len(pool)), pool.ravel())])
        counts = np.bincount(labels)[labels[:size]]
        if counts.max() == 1:
            return chain
        leader = int(np.lexsort((-counts, is_spent, ~is_integer, counts == 1))[0])
        used, moves = _moves(pool, leader, counts[leader])
        used = used if chain else given  # the same orbit, and the checker then sees the whole group
        chain.append(Link(leader, tuple(map(Permutation.of, used[:, :size])), moves))
        is_spent |= is_two_valued & np.isin(every[:size], np.array(list(moves)) % size)
        inverses = np.zeros((2 * size, 2 * size), dtype=np.intp)
        inverses[list(moves)] = np.argsort(list(moves.values()), axis=1)
        pool = inverses[pool[:, [leader]], pool]


def _random_elements(given: Indices) -> Indices:
    random, count = np.random.default_rng(0), max(_SPARE + given.shape[1] // 4, len(given))
    first = second = np.resize(given, (count, given.shape[1]))
    for _ in range(_ROUNDS):
        first, second = second, np.take_along_axis(first, second[random.integers(count, size=count)], axis=1)
    return np.vstack([first, second])


def _moves(pool: Indices, leader: int, count: int) -> tuple[Indices, dict[int, Indices]]:
    """A few of the elements that reach all ``count`` images of the leader, and a product for each image."""
    moves, used = {leader: np.arange(pool.shape[1])}, []
    while len(moves) < count:
        used.append(pool[(~np.isin(pool[:, list(moves)], list(moves))).any(axis=1).argmax()])
        reached = list(moves)
        for point in reached:
            for element in used:
                if (image := int(element[point])) not in moves:
                    moves[image] = element[moves[point]]
                    reached.append(image)
    return np.array(used), moves


def in_order(chain: Sequence[Link], x: Floats) -> Floats:
    """An image of the point in which each leader is at least each of its own images."""
    signed = np.append(x, -x)
    for link in chain:
        signed = signed[link.moves[max(link.moves, key=signed.__getitem__)]]
    return signed[: len(x)] + 0.0
