"""The rig file: its schema, loading and editing."""
