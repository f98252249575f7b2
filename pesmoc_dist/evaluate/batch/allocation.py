"""What `mpirun` may use of the SLURM allocation that it finds itself in.

Left to itself, it takes a slot for each of the allocation's tasks, however many CPUs a task has, and spreads
its ranks over all the nodes. An allocation that was made for Ray has one task on each node, and other trials.
"""

from __future__ import annotations

import re
from collections.abc import Mapping

from pesmoc_dist.evaluate.cpus import usable_cpus
from pesmoc_dist.evaluate.messages import RESERVED_CPUS

TASKS, CPUS = "SLURM_TASKS_PER_NODE", "SLURM_JOB_CPUS_PER_NODE"
# They hide the allocation from the launcher alone. Scripts and `srun` still see it.
THIS_NODE_ONLY = {
    "OMPI_MCA_ras": "^slurm",  # Open MPI 4
    "PRTE_MCA_ras": "^slurm",  # Open MPI 5
    "HYDRA_RMK": "user",  # MPICH
    "I_MPI_HYDRA_RMK": "user",  # Intel MPI
}
# How many ranks Open MPI allows on this machine, and starts if it is given no number.
SLOTS = ("OMPI_MCA_orte_set_default_slots", "PRTE_MCA_prte_set_default_slots")


def per_node(counts: str) -> list[int]:
    """SLURM writes 16, 16, 8 as `16(x2),8`."""
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", counts)
    return [int(count) for count, nodes in groups for _ in range(int(nodes or 1))]


def with_slots(environment: Mapping[str, str], ranks: int | None, *, own_job: bool) -> dict[str, str]:
    """The environment in which `mpirun` has a slot for each CPU of the trial's. The user's settings stay.

    Args:
        environment: The variables that the trial would get.
        ranks: How many it starts; 0 if that is not known, and None if no launcher was seen.
        own_job: Whether the allocation was made for this trial alone.
    """
    reserved = sum(per_node(environment.get(RESERVED_CPUS, "")))
    tasks = per_node(environment.get(TASKS, ""))
    # After `salloc`, the process may be on a login node, and its ranks must not be.
    if tasks and not own_job and "SLURMD_NODENAME" in environment and (reserved or max(tasks) == 1):
        here = sum(per_node(environment.get("SLURM_CPUS_ON_NODE", ""))) or usable_cpus(
            environment=environment
        )
        if ranks is None:  # it may start more ranks than were reserved, as it can outside an allocation
            return THIS_NODE_ONLY | _slots(here) | dict(environment)
        if ranks <= here:
            return THIS_NODE_ONLY | _slots(max(ranks, reserved or here)) | dict(environment)
    if ranks is None:
        return dict(environment)
    if ranks > sum(tasks) > 0 and CPUS in environment:
        return {**environment, TASKS: environment[CPUS]}
    # A reserved CPU may be a hardware thread, for which Open MPI has no slot.
    return (_slots(reserved) if ranks <= reserved > 0 else {}) | dict(environment)


def _slots(count: int) -> dict[str, str]:
    return dict.fromkeys(SLOTS, str(count))
