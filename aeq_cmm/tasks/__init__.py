"""The public functions that do some work on a project, and then write its reports if they are asked to."""
