"""Marx generator design."""
