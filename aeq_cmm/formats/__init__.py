"""Files that users type or keep: YAML, TNTP and route files."""
