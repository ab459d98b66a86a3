"""How large input may be. Each limit is far above what a relaxation can solve."""

MAX_SIZE = 20_000_000
"""Characters in a string and bytes in a file: a million terms, which take some seconds to read."""

MAX_NESTING = 200
"""Brackets within brackets. Python's own parser stops here too, and the walk must fit its stack."""

MAX_DEGREE = 1000
"""Degree of a polynomial. Beyond it the powers of 2 leave the range of a double."""

MAX_DIGITS = 4000
"""Digits of an exact numerator or denominator. Python refuses to print integers not much longer."""

MAX_EXPANSION = 1_500_000
"""Products of two terms in multiplying out the brackets of one problem: a second or two of work."""

MAX_ARRAY_EXPANSION = 30_000_000
"""Further products for a problem that is built from arrays, as least squares with many rows needs."""

MAX_VARIABLES = 1_000_000
"""Entries of one array of variables, which take a few seconds and some hundred megabytes to make."""

MAX_ROOT = 1000
"""The denominator of an exponent, so that it may have three decimals."""
