"""Polynomials, their monomials and their ranges, and the interface for other products."""
