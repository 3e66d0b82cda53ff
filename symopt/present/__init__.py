"""What people see: text, HTML, plots and checks of the theory. All of it takes records."""
