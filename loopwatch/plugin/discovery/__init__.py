"""Finding loops in a historian."""
