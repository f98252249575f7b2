"""What a run leaves behind: the journal, and the MLflow run, tables and report that are made from it."""
