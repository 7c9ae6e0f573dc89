"""The SPARCOM model."""
