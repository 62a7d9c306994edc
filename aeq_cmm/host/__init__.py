"""The only code that imports AequilibraE: the assignment class, reading projects and saving to them."""
