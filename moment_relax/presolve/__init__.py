"""Exact transformations of a program that make its relaxations smaller, stronger or better scaled."""
