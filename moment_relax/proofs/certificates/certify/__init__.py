"""Turns what a search found into steps for the checker. None of this is trusted, so it may search."""
