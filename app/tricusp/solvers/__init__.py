"""PETSc's solvers, set up once and checked at every solve, and the multistep coefficients."""
