"""The junctions of a report: every movement in a table, and what the page shows of them."""
