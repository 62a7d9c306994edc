"""The solvers, and the gradients of what they find."""
