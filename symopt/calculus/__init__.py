"""From a model to programs of loops for its value and derivatives."""
