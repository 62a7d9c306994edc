"""Work that starts from an assignment file: one run, or several scenarios."""
