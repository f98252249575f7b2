"""Hosts on one machine: each has its own network, PID and mount namespaces, and a real sshd.

They hang on a bridge in a further namespace, so none has a route out and the machine's own network is
untouched. Of the machine's files they see the system and Python, but neither the home folder nor this
repository. Everything ends with the process that made it.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import psutil

REPOSITORY = Path(__file__).resolve().parents[2]
SITE_PACKAGES = sysconfig.get_path("purelib")  # where the dependencies are
HOME = "/home/engineer"
SYSTEM_PATH = "/usr/sbin:/usr/bin:/sbin:/bin"
TOOLS = {"ip": "iproute2", "sshd": "openssh-server", "ssh": "openssh-client", "rsync": "rsync"}
TOOLS |= {"uptime": "procps", "nsenter": "util-linux"}
NAMESPACES = ["--net", "--pid", "--mount", "--uts"]
# A range that is reserved for tests. The desk is the user's own machine.
ADDRESSES = {"desk": "198.18.0.9", "head": "198.18.0.1", "worker1": "198.18.0.2", "worker2": "198.18.0.3"}
SSHD = """
HostKey /run/shared/key
AuthorizedKeysFile /run/shared/key.pub
PidFile none
StrictModes no
UsePAM no
PasswordAuthentication no
"""


def obstacle(tools=TOOLS):
    """Why hosts cannot be made here, if they cannot. `tools` gives each needed program's Debian package."""
    if sys.platform != "linux" or os.geteuid() != 0:
        return "making network namespaces needs root on Linux"
    if missing := [package for tool, package in tools.items() if not shutil.which(tool, path=SYSTEM_PATH)]:
        return f"the Debian packages {', '.join(missing)} are not installed"
    trial = subprocess.run(["unshare", *NAMESPACES, "--fork", "--mount-proc", "true"], capture_output=True)
    return f"namespaces are refused here: {trial.stderr.decode().strip()}" if trial.returncode else None


def _hold(*command):
    """Start a command that says `up`, and lasts until its standard input closes."""
    process = subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env={"PATH": SYSTEM_PATH}, text=True
    )
    assert process.stdout.readline() == "up\n", f"{command} did not start"
    return process


def _ip(pid, *commands):
    command = ["nsenter", f"--target={pid}", "--net", "ip", "-batch", "-"]
    subprocess.run(command, input="\n".join(commands), text=True, check=True, env={"PATH": SYSTEM_PATH})


class Host:
    def __init__(self, name, network):
        self.name, self.address, self.network = name, ADDRESSES[name], network
        self.disk = network.folder / name
        self.home = self.disk / HOME.lstrip("/")  # as seen from outside
        self.home.mkdir(parents=True)
        (self.home / ".bashrc").touch()
        self.process, self.boots = None, 0

    def boot(self):
        """The home folder outlasts a boot, and /tmp does not."""
        shutil.rmtree(self.disk / "tmp", ignore_errors=True)
        (self.disk / "tmp").mkdir()
        hidden = [path for path in (REPOSITORY, Path.home()) if path != Path("/")]
        kept = [path for path in (sys.base_prefix, sys.prefix, SITE_PACKAGES) if not path.startswith("/usr")]
        boot = [Path(__file__).with_name("boot.sh"), self.name, self.disk, self.network.shared]
        self.process = _hold(
            "unshare", *NAMESPACES, "--fork", "--mount-proc", "sh", *boot, *hidden, "--", *kept
        )
        (self.init,) = psutil.Process(self.process.pid).children()
        self.boots += 1
        self.port = f"{self.name}-{self.boots}"
        hardware = f"02:00:00:00:00:0{self.address[-1]}"  # the same at every boot, as the others remember it
        _ip(
            self.network.switch.pid,
            f"link add {self.port} type veth peer name eth0 address {hardware} netns {self.init.pid}",
            f"link set {self.port} master bridge0 up",
        )
        _ip(self.init.pid, "link set lo up", f"address add {self.address}/24 dev eth0", "link set eth0 up")

    def kill(self):
        """With process 1, the kernel kills every process of the host."""
        if self.process is not None:
            self.init.kill()
            self.process.communicate()
            self.process = None

    def cut_off(self):
        """Its packets vanish in both directions, and nobody is told."""
        _ip(self.network.switch.pid, f"link set {self.port} nomaster")

    def reconnect(self):
        _ip(self.network.switch.pid, f"link set {self.port} master bridge0")

    def start(self, command, log):
        """Start a shell command in the home folder. Its output goes to the file `log`."""
        enter = ["nsenter", f"--target={self.init.pid}", *NAMESPACES, "bash", "-c"]
        with log.open("w") as output:
            return subprocess.Popen(
                [*enter, f"cd && . ./.bashrc && {command}"],
                env={"HOME": HOME, "PATH": SYSTEM_PATH, "LANG": "C.UTF-8"},
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )


class Network:
    """`shared` is the one folder that all hosts see, read-only, as /run/shared."""

    def __init__(self, folder):
        self.folder, self.shared = folder, folder / "shared"
        self.shared.mkdir(parents=True)
        names = {"localhost": "127.0.0.1"} | ADDRESSES
        files = {
            "sshd_config": SSHD,
            "passwd": f"root:*:0:0::{HOME}:/bin/bash\nsshd:*:100:65534::/run/sshd:/bin/false\n",
            "hosts": "".join(f"{address} {name}\n" for name, address in names.items()),
            "nsswitch.conf": "passwd: files\ngroup: files\nhosts: files\n",  # no name server is ever asked
        }
        for name, text in files.items():
            (self.shared / name).write_text(text)
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", self.shared / "key"], check=True)
        self.switch = _hold("unshare", "--net", "sh", "-c", "echo up; exec cat")
        _ip(self.switch.pid, "link add bridge0 type bridge", "link set bridge0 up")
        self.hosts = {name: Host(name, self) for name in ADDRESSES}

    def close(self):
        for host in self.hosts.values():
            host.kill()
        self.switch.communicate()
