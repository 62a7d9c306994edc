"""Choice models: costs and covariances in; probabilities, expected cost and derivative out."""
