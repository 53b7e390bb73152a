"""The clockless core: readings and commands in, estimates and events out."""
