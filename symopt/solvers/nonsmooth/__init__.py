"""Methods for general formulas with kinks, and the certificate that ends them all."""
