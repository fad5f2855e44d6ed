"""Nonlinear elliptic and parabolic problems, with the terms that the user types."""
