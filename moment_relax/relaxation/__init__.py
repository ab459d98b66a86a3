"""From a program to a semidefinite program. Nothing here knows a solver."""
