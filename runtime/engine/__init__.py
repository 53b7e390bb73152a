"""The core that live runs and replay share. It has no clock and no I/O."""
