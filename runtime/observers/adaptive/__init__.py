"""Dhaliwal's set-based adaptive observer."""
