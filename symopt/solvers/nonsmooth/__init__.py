"""Methods for general formulas with kinks, and the iteration that the proximal ones share."""
