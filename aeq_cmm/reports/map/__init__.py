"""What goes into the report: the data of its map, and its tables."""
