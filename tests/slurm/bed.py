"""A real SLURM on one machine: a login node with the controller, and two compute nodes.

Each has its own network, PID, mount and UTS namespaces. They hang on a bridge in a further namespace, so
none has a route out. There is no accounting database. Everything ends with the process that made it.
"""

import os
import subprocess
import sys
from pathlib import Path

import psutil

from tests.hosts.network import NAMESPACES
from tests.hosts.network import _hold as hold
from tests.hosts.network import _ip as ip
from tests.waiting import until

REPOSITORY = Path(__file__).resolve().parents[2]
PATH = f"{Path(sys.executable).parent}:/usr/sbin:/usr/bin:/sbin:/bin"
TOOLS = {"slurmctld": "slurmctld", "slurmd": "slurmd", "sbatch": "slurm-client", "munged": "munge"}
TOOLS |= {"ip": "iproute2", "nsenter": "util-linux", "mpirun.openmpi": "openmpi-bin"}
ADDRESSES = {"login": "198.18.1.9", "node1": "198.18.1.1", "node2": "198.18.1.2"}  # reserved for tests
SETTINGS = """
ClusterName=test
SlurmctldHost=login
SlurmUser=root
StateSaveLocation={folder}/state
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd-%n.log
SlurmdSpoolDir={folder}/spool-%n
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
MessageTimeout=30
NodeName=node[1-2] CPUs=2
PartitionName=batch Nodes=ALL Default=YES PriorityTier=1
PartitionName=gentle Nodes=ALL PriorityTier=1 GraceTime=120
PartitionName=urgent Nodes=ALL PriorityTier=2 PreemptMode=OFF
"""


class Slurm:
    """`home` is the user's home folder, in which commands start."""

    def __init__(self, folder):
        self.folder, self.home = folder, folder / "home"
        self.home.mkdir(parents=True)
        self.environment = {"PATH": PATH, "HOME": str(self.home), "LANG": "C.UTF-8"}
        self.environment |= {"SLURM_CONF": str(folder / "slurm.conf"), "PYTHONPATH": str(REPOSITORY)}
        self.environment |= {"TMPDIR": "/run/tmp", "MLFLOW_DISABLE_TELEMETRY": "true"}  # each node's own
        self._write_settings()
        self.switch = hold("unshare", "--net", "sh", "-c", "echo up; exec cat")
        ip(self.switch.pid, "link add bridge0 type bridge", "link set bridge0 up")
        self.holders, self.inits, self.earlier = {}, {}, set()
        for name in ADDRESSES:
            self._boot(name)
        self.run("slurmctld")
        for name in ("node1", "node2"):
            self.run("slurmd", on=name)
        self.wait_until_idle()

    def _write_settings(self):
        names = {"localhost": "127.0.0.1"} | ADDRESSES
        files = {
            "slurm.conf": SETTINGS.format(folder=self.folder),
            "munge.key": os.urandom(64).hex(),
            "hosts": "".join(f"{address} {name}\n" for name, address in names.items()),
            "nsswitch.conf": "passwd: files\ngroup: files\nhosts: files\n",  # no name server is ever asked
        }
        for name, text in files.items():
            (self.folder / name).write_text(text)

    def _boot(self, name):
        boot = [Path(__file__).with_name("boot.sh"), name, self.folder]
        self.holders[name] = hold("unshare", *NAMESPACES, "--fork", "--mount-proc", "sh", *boot)
        (self.inits[name],) = psutil.Process(self.holders[name].pid).children()
        pid = self.inits[name].pid
        ip(
            self.switch.pid,
            f"link add {name} type veth peer name eth0 netns {pid}",
            f"link set {name} master bridge0 up",
        )
        ip(pid, "link set lo up", f"address add {ADDRESSES[name]}/24 dev eth0", "link set eth0 up")

    def start(self, *command, on="login", cwd=None, env=None, **options):
        """The process is `nsenter`, whose only child is the command."""
        enter = ["nsenter", f"--target={self.inits[on].pid}", *NAMESPACES, "env", "-C", cwd or self.home]
        options = {"stdin": subprocess.DEVNULL, "start_new_session": True} | options
        return subprocess.Popen([*enter, *command], env=self.environment | (env or {}), text=True, **options)

    def run(self, *command, code=0, **options):
        """What a command prints. It must end with this exit code."""
        process = self.start(*command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **options)
        said = process.communicate()[0]
        assert process.returncode == code, said
        return said

    def jobs(self, states="all"):
        """The state of each job, by its id."""
        lines = self.run("squeue", "--noheader", f"--states={states}", "--format=%i %T").splitlines()
        return dict(line.split() for line in lines)

    def new_jobs(self, states="all"):
        return {id: state for id, state in self.jobs(states).items() if id not in self.earlier}

    def lend_commands(self, folder):
        """Put SLURM's commands in `folder`, for a process outside. Each call is noted in `calls`."""
        folder.mkdir()
        enter = f"nsenter --target={self.inits['login'].pid} {' '.join(NAMESPACES)}"
        for name in ("sbatch", "squeue", "scancel", "srun"):
            settings = f"export PATH={PATH} SLURM_CONF={self.folder}/slurm.conf"
            lines = ["#!/bin/sh", f"echo {name} >>{folder}/calls", settings, f'exec {enter} {name} "$@"']
            (folder / name).write_text("\n".join(lines) + "\n")
            (folder / name).chmod(0o755)

    def wait_until_idle(self):
        until(lambda: self.run("sinfo", "-h", "-p", "batch", "-o", "%D %T") == "2 idle\n", "SLURM is idle")

    def close(self):
        """With process 1, the kernel kills every process of a node."""
        for name, holder in self.holders.items():
            self.inits[name].kill()
            holder.communicate()
        self.switch.communicate()
