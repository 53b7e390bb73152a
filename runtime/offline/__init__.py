"""Work on finished logs."""
