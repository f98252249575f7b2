"""Designs that must hold in load cases, under scatter or on average: their worth, and what a trial tells."""
