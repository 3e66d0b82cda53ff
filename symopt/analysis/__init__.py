"""What can be proved of a formula."""
