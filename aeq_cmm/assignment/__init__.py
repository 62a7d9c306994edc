"""`solve`, from inputs to a solution that is read by link ids and zone ids. It needs no AequilibraE."""
