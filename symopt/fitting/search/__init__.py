"""Finding a start: linear parameters are solved for, and the others searched across scales."""
