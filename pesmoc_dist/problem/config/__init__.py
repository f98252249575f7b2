"""From a file or a dict to the parts of a `Problem`, and back."""
