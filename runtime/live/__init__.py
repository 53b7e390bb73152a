"""The fixed-step loop and what feeds it."""
