"""The bottom floor: route choice and equilibrium, on arrays alone."""
