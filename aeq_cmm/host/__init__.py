"""The assignment class: from the objects of AequilibraE to inputs, and from a solution back to them."""
