"""Exact identities with few squares and short numbers, for small problems.

Any exact identity shows which polynomials can be squared. `grams` proposes other identities in those, by a
linear program and by matrices of low rank, `factors` writes a Gram matrix as short squares, and `search`
keeps the shortest identity that multiplies out. The work depends on sizes only.
"""
