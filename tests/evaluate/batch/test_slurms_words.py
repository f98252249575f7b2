"""What sbatch and squeue say, in the words of SLURM's source, for states that need an accounting database."""

import threading

import pytest

from pesmoc_dist.evaluate.batch import sbatch, slurm
from pesmoc_dist.evaluate.batch.launch import Launch
from pesmoc_dist.evaluate.batch.squeue import Job
from tests.evaluate.batch.long_trials import trial

POLICY = "; Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)"
PASSING = [
    *(f"{limit}{POLICY}" for limit in ("MaxSubmitJobsPerAccount", "QOSMaxSubmitJobPerUserLimit")),
    *(f"{limit}{POLICY}" for limit in ("AssocMaxSubmitJobLimit", "QOSGrpSubmitJobsLimit")),
    "MaxJobCount limit reached",
    "Unable to create job record, try again",
    "Resource temporarily unavailable",
    "Rate limit exceeded, please retry momentarily",
    "Required partition not available (inactive or drain)",
    "Required node not available (down, drained or reserved)",
    "System submissions disabled",
    "Message send failure",
    "Message receive failure",
    "Communication shutdown failure",
    "Unexpected message received",
    "Protocol authentication error",
    "Socket timed out on send/recv operation",
    "Controller is in standby mode, try a different controller",
    "I/O error writing script/environment to file",
]
LASTING = [
    *(f"{limit}{POLICY}" for limit in ("QOSMaxWallDurationPerJobLimit", "AssocGrpCPUMinutesLimit")),
    "Requested node configuration is not available",
    "Memory required by task is not available",
    "Invalid account or account/partition combination specified",
    "Requested time limit is invalid (missing or exceeds some limit)",
    "Access/permission denied",
    "Name a project with --account and try again; Batch job submission failed: Unspecified error",
]
STUCK = [
    *("QOSNotAllowed", "AccountNotAllowed", "QOSMinCpuNotSatisfied", "QOSMinGRES", "MaxMemPerLimit"),
    *("AssocMaxCpuPerNode", "QOSMaxMemoryPerJob", "ReservationDeleted", "ReservationInvalid", "InvalidQOS"),
    *("AssocGrpCPUMinutesLimit", "QOSGrpBillingMinutes", "AssocGrpWallLimit", "QOSUsageThreshold"),
    *("PartitionTimeLimit", "PartitionConfig", "JobHeldAdmin", "JobHoldMaxRequeue", "BadConstraints"),
    "launch failed requeued held",
    "Reservation r was deleted",
    "Job's QOS not permitted to use this partition (big allows long not normal)",
]
WAITING = [
    *("None", "Priority", "Resources", "Reservation", "Licenses", "PartitionDown", "QOSGrpCpuLimit"),
    *("AssocGrpCPURunMinutesLimit", "MaxCpuRunMinsPerUser", "QOSMaxJobsPerUserLimit", "MaxJobsPerAccount"),
    "ReqNodeNotAvail, Reserved for maintenance",
    "Nodes required for job are DOWN, DRAINED or reserved for jobs in higher priority partitions",
]


def test_only_refusals_that_pass_are_waited_out():
    assert [said for said in PASSING + LASTING if sbatch.PASSING.search(said)] == PASSING


def test_only_reasons_that_do_not_pass_make_a_job_stuck():
    assert [reason for reason in STUCK + WAITING if Job("1", "PENDING", reason).stuck] == STUCK
    assert Job("1", "RESV_DEL_HOLD", "ReservationDeleted").stuck


@pytest.mark.parametrize(
    ("reason", "other", "warned"),
    [("QOSMaxCpuPerUserLimit", "PENDING", True), ("AssocGrpGRES", "RUNNING", False), ("Priority", "", False)],
)
def test_a_long_wait_at_a_limit_that_no_job_uses_is_warned_of(
    tmp_path, monkeypatch, caplog, reason, other, warned
):
    launch = Launch.create(*trial(tmp_path, {"command": ["true"], "slurm": {}}))
    jobs = {launch.handle.job_name: Job("1", "PENDING", reason), "other": Job("2", other, "None")}
    monkeypatch.setattr(slurm.QUEUE, "jobs", lambda **_: jobs)
    job = slurm.BatchJob(launch, threading.Event())
    job.is_over(None)
    assert not caplog.text
    job._blocked_since -= slurm.LONG_WAIT + 1
    job.is_over(None)
    assert (f"may never start a job, for the reason {reason}" in caplog.text) == warned
