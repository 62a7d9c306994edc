"""Fitting the spread and the demand to counts."""
