"""Fitting a model to a table: parameters, their errors, and predictions."""
