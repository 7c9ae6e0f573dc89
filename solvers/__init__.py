"""The SPARCOM solvers."""
