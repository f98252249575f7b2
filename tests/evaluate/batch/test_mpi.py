import contextlib
import fcntl
import os
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from pesmoc_dist.evaluate.batch import allocation, mpi
from pesmoc_dist.evaluate.runner_process import RunnerProcess
from tests.evaluate.batch.long_trials import in_background, trial
from tests.waiting import until

real_mpi = pytest.mark.skipif(
    not shutil.which("mpirun.openmpi") or len(os.sched_getaffinity(0)) < 2,
    reason="it needs two cores and the Debian package openmpi-bin",
)
RANK = """#!/bin/sh
echo "$(taskset -pc $$ | sed 's/.*: //') ${OMP_NUM_THREADS-all}" >draft.$$
mv draft.$$ rank$OMPI_COMM_WORLD_RANK
until [ -e ../open ]; do sleep 0.1; done
echo a = 1; echo b = 1
"""


@pytest.fixture(autouse=True)
def one_at_a_time():
    """These tests compete for the machine's cores, also when pytest runs several at once."""
    with Path(__file__).open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


@pytest.mark.parametrize(
    ("argv", "ranks"),
    [
        (["mpirun", "-n", "4", "solver", "-n", "9"], 4),
        (["/opt/mpi/bin/mpiexec", "--np", "2", "fluid", ":", "-n", "3", "solid"], 5),
        (["sh", "-c", "cd case && mpirun -np 6 solver"], 6),
        (["mpirun", "solver"], 0),
        (["mpirun", "solver", "-n", "1000"], 0),
        (["mpirun", "--bind-to", "none", "python", "-c", "7"], 0),
        (["mpirun", "--mca", "btl", "self,vader", "-x", "A=b c", "--oversubscribe", "--np=2", "x"], 2),
        (["mpiexec", "-genv", "A", "1", "-ppn", "2", "-n", "4", "solver"], 4),
        (["sh", "-c", 'mpirun $MPI_FLAGS -n "3" solver; mpirun -n 5 post : -n 1 x | head -n 99'], 6),
        (["sh", "-c", "mpirun -n $(nproc) solver -n 1000"], 0),
        (["sh", "-c", '"$MPI/bin/mpirun" -n 4 "$solver"'], 4),
        (["sh", "-c", "mpirun $SOLVER -n 1000"], 0),
        (["solver", "-n", "4", "--log", "mpirun.log", "--no-mpirun"], None),
        (["./run"], 8),
        (["bash", "serial.sh"], None),
    ],
)
def test_ranks_are_counted_in_the_command_or_its_script(tmp_path, argv, ranks):
    (tmp_path / "run").write_text("#!/bin/sh\nmpirun \\\n  -n 8 solver\n")
    (tmp_path / "serial.sh").write_text("# mpirun -n 8 solver\nsolver\n")
    assert mpi.count_ranks(argv, tmp_path) == ranks


@pytest.mark.parametrize(
    ("argv", "given", "chosen", "threads"),
    [
        (["mpirun", "-n", "4", "x"], "8", (), "2"),
        (["mpirun", "-n", "3", "x"], "8", (), "2"),
        (["mpirun", "x"], "8", (), "1"),
        (["mpirun", "-n", "1", "x"], "3", (), "3"),
        (["mpirun", "-n", "4", "x"], "8", ("OMP_NUM_THREADS",), "8"),
        (["x"], "8", (), "8"),
    ],
)
def test_reserved_cpus_are_shared_among_the_ranks_unless_the_user_chose(
    tmp_path, argv, given, chosen, threads
):
    environment = {"PESMOC_CPUS": "8", "OMP_NUM_THREADS": given}
    allowed = os.sched_getaffinity(0)
    with mpi.own_cores(argv, environment, tmp_path, chosen=chosen) as environment:
        assert environment["OMP_NUM_THREADS"] == threads
    assert os.sched_getaffinity(0) == allowed


def test_more_threads_than_were_reserved_are_mentioned(tmp_path, capfd):
    with mpi.own_cores(["mpirun", "-n", "4", "x"], {"PESMOC_CPUS": "2"}, tmp_path):
        assert "4 threads on 2 reserved CPUs" in capfd.readouterr().err


def allocated(tasks, cpus, **more):
    """The variables on the first node of an allocation."""
    here = {"SLURMD_NODENAME": "n1", "SLURM_CPUS_ON_NODE": cpus.partition("(")[0]}
    return {"SLURM_TASKS_PER_NODE": tasks, "SLURM_JOB_CPUS_PER_NODE": cpus} | here | more


@pytest.mark.parametrize(
    ("given", "ranks", "own_job", "slots_here", "tasks"),
    [
        (allocated("1(x4)", "16(x4)"), 2, False, "16", "1(x4)"),
        (allocated("1(x4)", "16(x4)", PESMOC_CPUS="4"), 0, False, "4", "1(x4)"),
        (allocated("16(x4)", "16(x4)", PESMOC_CPUS="4"), 6, False, "6", "16(x4)"),
        (allocated("1(x4)", "16(x4)"), 64, False, None, "16(x4)"),  # it cannot be meant for one node
        (allocated("16(x4)", "16(x4)"), 0, False, None, "16(x4)"),
        (allocated("1(x2)", "16(x2)"), 2, True, None, "1(x2)"),
        (allocated("1(x4)", "16(x4)", PESMOC_CPUS="1"), None, False, "16", "1(x4)"),
        (allocated("1", "16"), 8, True, None, "16"),
        ({"SLURM_TASKS_PER_NODE": "1(x2)", "SLURM_JOB_CPUS_PER_NODE": "4,2"}, 2, False, None, "1(x2)"),
    ],
)
def test_slots_in_an_allocation_are_the_trials_cpus(given, ranks, own_job, slots_here, tasks):
    told = allocation.with_slots(given, ranks, own_job=own_job)
    assert (told.get(allocation.SLOTS[0]), told["SLURM_TASKS_PER_NODE"]) == (slots_here, tasks)
    assert ("OMPI_MCA_ras" in told) == bool(slots_here)


def test_a_launcher_that_is_not_seen_keeps_the_slots_of_its_machine(tmp_path):
    with mpi.own_cores(["python", "solve.py"], {"PESMOC_CPUS": "1"}, tmp_path) as environment:
        assert environment == {"PESMOC_CPUS": "1"}


@real_mpi
def test_too_few_slots_are_not_the_designs_fault(tmp_path):
    task = {"command": ["mpirun", "--allow-run-as-root", "-n", "9999", "true"]}
    program, request = trial(tmp_path, task)
    with contextlib.closing(RunnerProcess(program, {})) as runner:
        outcome = runner.run(request)
    assert outcome.lost and "fewer slots than ranks" in outcome.error


def ranks_of_parallel_trials(folder, launcher, trials, cpus, ranks):
    """For each rank of trials that run at the same time, its cores and its number of threads."""
    (folder / "rank.sh").write_text(RANK)
    task = {"command": [*launcher, "sh", str(folder / "rank.sh")]}
    granted = {"PESMOC_CPUS": str(cpus), "OMP_NUM_THREADS": str(cpus)} if cpus else {}
    with contextlib.ExitStack() as stack:
        running = []
        for id in range(trials):
            program, request = trial(folder / "trials", task, id=id)
            program.environment.pop("OMP_NUM_THREADS", None)
            program.environment.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")
            runner = stack.enter_context(contextlib.closing(RunnerProcess(program, granted)))
            running.append(in_background(runner.run, replace(request, granted=granted)))
        files = [folder / f"trials/{id}/rank{rank}" for id in range(trials) for rank in range(ranks)]
        until(lambda: all(file.exists() for file in files) or any(future.done() for future in running))
        (folder / "trials/open").touch()
        assert [future.result().error for future in running] == [None] * trials
    assert len(list(folder.glob("trials/*/rank[0-9]*"))) == trials * ranks
    return [file.read_text().split() for file in files]


@real_mpi
def test_two_parallel_trials_have_a_core_each(tmp_path):
    first, second = ranks_of_parallel_trials(tmp_path, ["mpirun", "-n", "1"], trials=2, cpus=1, ranks=1)
    assert first[0].isdecimal() and second[0].isdecimal() and first[0] != second[0]


@real_mpi
def test_without_a_reservation_no_rank_is_bound_to_the_first_core(tmp_path):
    for cores, threads in ranks_of_parallel_trials(
        tmp_path, ["mpirun", "-n", "1"], trials=2, cpus=0, ranks=1
    ):
        assert not cores.isdecimal() and threads == "1"


@real_mpi
@pytest.mark.parametrize("cpus", [1, 2])
def test_ranks_and_threads_add_up_to_the_reservation(tmp_path, cpus):
    ranks = ranks_of_parallel_trials(tmp_path, ["mpirun"], trials=1, cpus=cpus, ranks=cpus)
    assert sum(int(threads) for _, threads in ranks) == cpus
