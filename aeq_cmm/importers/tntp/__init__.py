"""Making a project from the files of the Transportation Networks for Research collection."""
