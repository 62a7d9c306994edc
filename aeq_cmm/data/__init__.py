"""The middle floor: from users' files and projects to the engine's arrays, and back."""
