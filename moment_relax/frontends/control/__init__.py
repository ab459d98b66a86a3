"""Optimal control by occupation measures: a proved bound, and a feedback law with its simulated cost."""
