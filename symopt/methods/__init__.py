"""From a request and a problem to a solver that is ready to run."""
