"""Making a project from the files of the General Modeling Network Specification. `project` joins the steps."""
