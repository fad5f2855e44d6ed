"""Rerunning a problem: sweeps, convergence, and the critical step."""
