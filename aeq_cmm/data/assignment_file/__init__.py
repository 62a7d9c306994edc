"""The assignment file, `aeq_cmm.yml`: its keys, and reading and writing it."""
