"""Commands, terminal output, plots and the monitor."""
