"""What is believed of the outputs. `interface.py` says what a model is, and `gp/` holds ours."""
