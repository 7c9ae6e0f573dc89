"""Linear operators, each a `pylops.LinearOperator`."""
