"""The top floor: what a planner asks for. That is runs, schemes, calibration, comparisons and pages."""
