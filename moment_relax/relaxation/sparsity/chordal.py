"""The cliques of a chordal extension of a graph."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any

from moment_relax.runtime.clock import checkpoints


def _tree_decomposition(graph: Any) -> Any:
    """The tree of NetworkX's `treewidth_min_degree`, which itself searches all bags for each bag's parent."""
    import networkx as nx
    from networkx.algorithms.approximation.treewidth import MinDegreeHeuristic

    heuristic, remaining = MinDegreeHeuristic(graph), {node: set(graph[node]) - {node} for node in graph}
    eliminated: dict[int, set[int]] = {}
    while (node := heuristic.best_node(remaining)) is not None:
        neighbours = eliminated[node] = remaining.pop(node)
        for other in checkpoints(neighbours):
            remaining[other].update(new for new in neighbours if new != other and new not in remaining[other])
            remaining[other].remove(node)
    tree, bags = nx.Graph(), [frozenset(remaining)]
    tree.add_node(bags[0])
    places = dict.fromkeys(remaining, 0)
    for node, neighbours in checkpoints(reversed(eliminated.items())):
        places[node] = len(bags)
        bags.append(frozenset({*neighbours, node}))
        # The bag of the neighbour that was eliminated first holds all the others.
        tree.add_edge(bags[max(map(places.__getitem__, neighbours), default=0)], bags[-1])
    return tree


def chordal_cliques(nodes: int, edges: Iterable[tuple[int, int]]) -> list[tuple[int, ...]]:
    """The maximal cliques of a small chordal extension (minimum degree).

    They come in an order with the running intersection property: what a clique shares with all
    earlier ones lies in one of them. Small branches of their tree come first, so neighbours stay close.
    """
    import networkx as nx

    graph = nx.Graph()
    graph.add_edges_from(checkpoints(edges))
    cliques: list[tuple[int, ...]] = [(node,) for node in range(nodes) if node not in graph]
    for component in checkpoints(nx.connected_components(graph)):
        tree = _tree_decomposition(
            graph if len(component) == len(graph) else graph.subgraph(component).copy()
        )
        root = next(iter(tree))
        bags, home, sizes = [root], {root: 0}, dict.fromkeys(tree, 1)
        for parent, bag in reversed(list(nx.dfs_edges(tree, root))):
            sizes[parent] += sizes[bag]
        for parent, bag in nx.dfs_edges(tree, root, sort_neighbors=partial(sorted, key=sizes.get)):
            place = home[bag] = home[parent]
            if bags[place] <= bag:
                bags[place] = bag
            elif not bag <= bags[place]:
                home[bag] = len(bags)
                bags.append(bag)
        cliques += [tuple(sorted(bag)) for bag in bags]
    return cliques
