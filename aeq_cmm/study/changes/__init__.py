"""Making the changes that a study file states, to a network and its trips in memory."""
