"""Limits for a rig file, found from healthy logs."""
