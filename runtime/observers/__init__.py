"""Readings in, estimates with bounds out."""
