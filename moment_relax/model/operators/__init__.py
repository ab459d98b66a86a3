"""Noncommuting operators, and problems in them."""
