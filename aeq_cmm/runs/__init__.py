"""A scenario, `run`, what it saves, and `check`."""
