"""Finding what looks wrong in a model, without solving it."""
