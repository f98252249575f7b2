"""What to evaluate next: history, strategy, recommendation and the ask/tell Optimizer."""
