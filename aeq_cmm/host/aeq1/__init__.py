"""The adapter for AequilibraE 1.7, whose assignment has setters, and whose classes hold graphs."""
