"""Text, numbers and tables as users keep them: the one reader of each, and what it reads."""
