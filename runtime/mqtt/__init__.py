"""Publishing to a broker, and commands from it."""
