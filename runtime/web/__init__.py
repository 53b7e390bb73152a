"""The live page and the replay report."""
