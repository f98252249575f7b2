"""The job on Ray: start-up, sample actors, evaluators and the coordinator."""
