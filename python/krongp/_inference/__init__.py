"""The model and its results."""
