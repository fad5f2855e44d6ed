"""Nonlinear elliptic problems, with the terms that the user types."""
