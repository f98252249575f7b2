"""Questions to the models: predictions, the recommendation, the pick, checks, and when to stop."""
