"""The study file: its periods, years, schemes and appraisal. `docs/study.md` is its reference."""
