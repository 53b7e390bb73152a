"""A rig's equations and limits, with units resolved."""
