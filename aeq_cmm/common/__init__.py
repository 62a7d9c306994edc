"""Small utilities that every layer of the package uses."""
