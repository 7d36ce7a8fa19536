"""The same study for searches with a family."""
