"""What to run next: the moves, their prices, the maximiser, and the policy that sets them."""
