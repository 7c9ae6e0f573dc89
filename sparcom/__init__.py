"""The SPARCOM application."""
