"""The step rules. Each module's `make` gives a `Line.choose_step`."""
