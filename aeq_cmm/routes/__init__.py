"""Networks as arrays, route searches, route sets and their overlap."""
