"""The study file: its periods, years, schemes and appraisal. See `docs/reference/study-file.md`."""
