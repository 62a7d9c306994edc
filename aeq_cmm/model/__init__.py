"""An assignment without AequilibraE: its checked inputs, `solve`, and the solution."""
