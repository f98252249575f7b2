#!/bin/sh
# The test hosts' install step, which has no registry to ask: install.sh PYTHON SITE_PACKAGES HEAD
# The package is the copy that Ray shipped. Its dependencies and compiled code are the machine's.
set -eu
cd ~/pesmoc-dist
[ ! -e .venv ] || exit 0
"$1" -m venv --without-pip .venv
printf '%s\n' "$PWD" "$2" >"$(echo .venv/lib/*/site-packages)/borrowed.pth"
cp -r /run/shared/compiled/. pesmoc_dist

program() { { echo "#!$PWD/.venv/bin/python"; cat; } >".venv/bin/$1"; chmod +x ".venv/bin/$1"; }
program pesmoc <<END
from pesmoc_dist.cli import main
main()
END
# A worker's start must run with the variable at 1, at which Ray looks for its own address by a socket
# towards a public DNS server, even when it was given one. Here it looks towards the head, and the
# processes that it starts do not look at all.
program ray <<END
import os
from ray._private import services
from ray.scripts.scripts import main
look = services.node_ip_address_from_perspective
services.node_ip_address_from_perspective = lambda address=None: look(address or "$3:6379")
os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
main()
END
