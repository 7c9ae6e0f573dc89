"""Data terms: how far an image is from explaining a movie's covariance."""
