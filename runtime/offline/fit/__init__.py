"""Constant unknowns, estimated from logs."""
