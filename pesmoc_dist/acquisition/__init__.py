"""What an evaluation is worth: Pareto-set samples, EP, information gains and hypervolume improvement."""
