"""What saved results say, alone and against each other."""
