"""What every method stands on: its options, its plan, and the run that it reports to."""
