"""What saved results say, alone and against each other, and the paper's experiments."""
