"""Delay functions, loading by blocks of OD pairs, and the solvers."""
