"""From a formula to its minimum."""

__version__ = "0.1.0"
