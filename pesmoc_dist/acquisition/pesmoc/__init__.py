"""PESMOC: the factors that define a Pareto set, expectation propagation and the gains."""
