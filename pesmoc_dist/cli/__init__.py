"""The `pesmoc` command: commands.py declares the commands, and the longer ones have a file for their work.

The names below are for job scripts.
"""

from pesmoc_dist.cli.commands import Address, Config, Evaluations, Fresh, Out, Parallel, run
from pesmoc_dist.cli.main import app, main, script

__all__ = ["Address", "Config", "Evaluations", "Fresh", "Out", "Parallel", "app", "main", "run", "script"]
