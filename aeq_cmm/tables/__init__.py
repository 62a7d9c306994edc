"""Tables that users keep as CSV or Excel: the one reader, and what it reads."""
