"""A rig file's model, run as a process with instruments."""
