"""Regularizers, each a `pyproximal.ProxOperator`."""
