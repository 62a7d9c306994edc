"""Probit over all routes: equilibrium among drawn travellers, who need no choice set."""
