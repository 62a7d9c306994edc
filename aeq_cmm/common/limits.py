"""Bounds on input, set above real use. `docs/reference/limits.md` states them for users."""

MAX_ROUTES = 64  # for one OD pair: the overlap kernel gives each route one bit of a word
MAX_K = 50  # leaves room under MAX_ROUTES for growth
MAX_DRAWS = 10_000_000
FINEST_PRECISION = 1e-4  # which takes 10,000 times the draws of the default
MAX_YAML_BYTES = 2_000_000
MAX_YAML_VALUES = 1_000_000  # with every alias written out
MAX_YAML_DEPTH = 20
MAX_IMPORTED_ZONES = 50_000
MAX_REPEATS = 1000
