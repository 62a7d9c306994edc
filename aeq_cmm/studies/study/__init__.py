"""A whole study from one file: its cases, their appraisal and its page."""
