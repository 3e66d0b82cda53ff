"""The split of an objective into a smooth part and a part with a known prox."""
