"""Saved results, alone and against each other, and benefits."""
