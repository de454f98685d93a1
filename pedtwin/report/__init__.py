"""What people see of a run: plots, the HTML page and the terminal summary."""
