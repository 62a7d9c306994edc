"""An assignment without AequilibraE: `solve`, and the solution."""
