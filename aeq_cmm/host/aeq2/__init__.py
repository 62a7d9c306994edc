"""The adapter for AequilibraE 2, whose assignment takes a network and frozen classes in its constructor."""
