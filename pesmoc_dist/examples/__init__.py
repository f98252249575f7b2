"""The problems that the shipped configs name, and the starter that `pesmoc init` writes."""
