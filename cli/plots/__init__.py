"""Plots of sweeps and figures."""
