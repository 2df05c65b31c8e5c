"""From recordings to a model, and from a model and recordings to its scores."""
