"""A result against counts and journey times."""
