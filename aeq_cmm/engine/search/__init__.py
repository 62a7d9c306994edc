"""Shortest-route trees, and the generators that fill route sets from them."""
