"""Methods for problems with constraints. All work on the one standard form of `nlp`."""
