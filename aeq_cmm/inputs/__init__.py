"""What is solved, as checked arrays: links, delay parameters, classes, turns and starting routes."""
