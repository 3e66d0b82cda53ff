"""Many solves of one problem: batches, sweeps over tables, and multistart."""
