"""The operators that follow from a sensing operator: its covariance, and the Hessian of a fit."""
