"""The designs that may be proposed: parameters, catalogues, formulas, rules and sampling."""

from pesmoc_dist.problem.space.space import Space

__all__ = ["Space"]
