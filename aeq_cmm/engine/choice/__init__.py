"""Route choice models, which turn costs and covariances into probabilities, expected costs and derivatives."""
