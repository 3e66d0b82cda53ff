"""Case splits and subdifferentials."""
