"""The problem in arrays, cut into blocks of OD pairs, and what is read from a solved block."""
