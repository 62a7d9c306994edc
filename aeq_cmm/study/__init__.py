"""Schemes against a base: changes, cases, cloned scenarios and appraisal."""
