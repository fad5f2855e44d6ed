"""The process that we run in: MPI, signals, warnings and compiled code."""
