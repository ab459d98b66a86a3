"""Checks certificates in exact arithmetic. It imports only FLINT and the standard library.

A copy of this folder runs alone, as ``python -m checker FILE``. FORMAT.md is its specification. To audit it,
read in this order:

    format.py                                    what a file holds
    polynomials.py, intervals.py,
    univariate.py, matrices.py, chebyshev.py     arithmetic
    scope.py, ranges.py, sums.py,
    cells.py, symmetry.py, rules.py              the steps of a proof
    functions.py, points.py                      defined variables; feasible points
    squares.py, regions.py                       sum-of-squares programs; regions of attraction
    words.py, norms.py, operators.py             problems in operators
    claims.py, statement.py                      what a file proves, and that in words

`reading.py` only parses, and `flaws.py` only refuses.
"""
