"""What a rig's sensors can determine, judged before any run."""
