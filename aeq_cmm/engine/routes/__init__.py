"""Networks as arrays, route sets and their overlap."""
