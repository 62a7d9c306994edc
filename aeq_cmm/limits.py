"""Bounds on input, set above real use. `docs/limits.md` states them for users."""

MAX_ROUTES = 64  # for one OD pair: the overlap kernel gives each route one bit of a word
MAX_K = 50  # leaves room under MAX_ROUTES for growth
MAX_DRAWS = 10_000_000
