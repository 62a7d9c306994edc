"""What a run records about itself, and how that is stored."""
