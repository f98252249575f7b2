"""The Gaussian processes behind `interface.Model`. Only `model` may import them."""
