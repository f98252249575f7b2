"""What the user asks for: space, outputs, tasks and budget. Names, units and directions end here."""

from pesmoc_dist.problem.errors import ProblemError
from pesmoc_dist.problem.problem import Problem
from pesmoc_dist.problem.records import Output, Task
from pesmoc_dist.problem.space import Space

__all__ = ["Output", "Problem", "ProblemError", "Space", "Task"]
