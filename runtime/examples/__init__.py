"""The rig files that ship with the package."""
