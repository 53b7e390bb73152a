"""The simulated tank, a broker and the runtime in one command."""
