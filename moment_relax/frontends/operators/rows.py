"""Chooses the words that are the rows of a moment matrix: a whole level, or those that the problem suggests.

A *site* is a party or, if there is only one, an operator with its adjoint. Two sites are neighbours if they
occur in one term of the objective or of a constraint.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache, cached_property
from itertools import chain, islice

from moment_relax.algebra.interface import Word
from moment_relax.algebra.words import WordAlgebra
from moment_relax.checker.words import Expectations, bare
from moment_relax.frontends.operators.presentation import Presentation
from moment_relax.relaxation.sparsity.chordal import chordal_cliques
from moment_relax.runtime.clock import checkpoints

MOST_ROWS = 50_000
"""Words are listed no further."""

_SHORT_LEVEL = 130


class Vocabulary:
    """Each list of words that it gives is cut off just above `MOST_ROWS`."""

    def __init__(self, presentation: Presentation) -> None:
        self._presentation, rewriter = presentation, presentation.rewriter
        self._algebra, self._normal = WordAlgebra(Expectations(rewriter)), rewriter.normal
        self.has_parties = len(set(rewriter.parties[1:])) > 1
        self._sites = (
            rewriter.parties if self.has_parties else [min(own) for own in enumerate(rewriter.adjoints)]
        )
        self._letters: dict[int, list[int]] = defaultdict(list)
        for x in presentation.letters:
            self._letters[self._sites[x]].append(x)
        self._terms = {bare(word) for word in chain(presentation.objective, *presentation.constraints)}
        self._levels: list[list[Word]] = [[()]]

    @cached_property
    def _neighbours(self) -> dict[int, set[int]]:
        found: dict[int, set[int]] = defaultdict(set)
        for sites in ({self._sites[x] for x in word} for word in self._terms):
            for site in sites:
                found[site] |= sites
        return found

    @cached_property
    def _distances(self) -> dict[int, dict[int, int]]:
        """From each site to those that it is connected to."""
        found = {site: {site: 0} for site in self._letters}
        for start, own in checkpoints(found.items()):
            for site in (reached := [start]):
                new = self._neighbours[site] - own.keys()
                own.update(dict.fromkeys(new, own[site] + 1))
                reached += new
        return found

    @cached_property
    def diameter(self) -> int:
        return max((max(own.values()) for own in self._distances.values()), default=0)

    def level(self, order: int) -> list[Word]:
        """All words up to this length."""
        while len(self._levels) <= order and (room := MOST_ROWS + 1 - sum(map(len, self._levels))):
            self._levels.append(
                list(islice(self._algebra.longer(self._levels[-1], self._presentation.letters), room))
            )
        return list(chain(*self._levels[: order + 1]))

    def near(self, order: int, reach: int) -> list[Word]:
        """The words up to this length on connected sites, with one letter from each party; those of two
        letters on sites up to ``reach`` apart; and the parts of each term. For two parties and order 2, that
        is 1+AB."""
        found = dict.fromkeys(self.level(1))
        for word in self._terms:
            half = min(order, (len(word) + 1) // 2)
            for size in range(2, half + 1):
                parts = [word[k : k + size] for k in range(len(word) - size + 1)]
                found |= dict.fromkeys(
                    bare(own) for part in parts for own in chain([part], self._algebra.adjoint(part))
                )
        latest = self._levels[1]
        for _ in range(order - 1):
            grown = (
                self._grown(word, set().union(*(self._neighbours[self._sites[x]] for x in word)))
                for word in latest
            )
            found |= dict.fromkeys(latest := _distinct(grown))
        if order > 1:
            pairs = (
                self._grown(
                    word,
                    [site for site, own in self._distances[self._sites[word[0]]].items() if own <= reach],
                )
                for word in self._levels[1]
            )
            found |= dict.fromkeys(_distinct(pairs))
        return list(found)

    def cliques(self, order: int, reach: int) -> list[list[Word]]:
        """The rows for each clique of the sites that are up to ``reach`` apart: its whole level if that is
        short, and otherwise its part of `near`."""
        sites = list(self._letters)
        places = {site: number for number, site in enumerate(sites)}
        edges = [
            (places[a], places[b])
            for a in sites
            for b, own in self._distances[a].items()
            if a < b and own <= reach
        ]
        found, near = [], cache(lambda: self.near(order, reach))
        for clique in checkpoints(chordal_cliques(len(sites), edges)):
            letters = sorted(x for number in clique for x in self._letters[sites[number]])
            words = latest = self.level(0)
            for _ in range(order):
                words = words + (latest := list(islice(self._algebra.longer(latest, letters), _SHORT_LEVEL)))
            within = set(letters).issuperset
            found.append(words if len(words) <= _SHORT_LEVEL else list(filter(within, near())))
        return found

    def _grown(self, word: Word, sites: Iterable[int]) -> Iterator[Word]:
        """With one more letter, from one of these sites."""
        taken = {self._sites[x] for x in word} if self.has_parties else set()
        for x in (x for site in sites if site not in taken for x in self._letters.get(site, ())):
            yield from map(bare, self._normal((*word, x)))
            if not self.has_parties:
                yield from map(bare, self._normal((x, *word)))


def _distinct(groups: Iterable[Iterable[Word]]) -> list[Word]:
    found: dict[Word, None] = {}
    for words in checkpoints(groups):
        found |= dict.fromkeys(words)
        if len(found) > MOST_ROWS:
            break
    return list(found)
