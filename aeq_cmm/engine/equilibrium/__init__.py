"""The equilibrium solvers, and gradients of the equilibrium that they find."""
