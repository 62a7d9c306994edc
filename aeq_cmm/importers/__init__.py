"""Making projects that are ready to run, from templates and from the files of other tools."""
