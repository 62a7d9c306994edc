"""Reading an AequilibraE project, and saving to it all or nothing."""
