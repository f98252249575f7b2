# A Ray cluster on your own machines. Edit the addresses and the login; then, from this folder:
#
#   ray up -y cluster.yaml
#   ray submit cluster.yaml jobs/run.py -- configs/welded_beam.yaml --parallel 8
#
# Each machine needs sshd, rsync and the same release of Python (3.11 or later, with venv).
# Starting ends any other Ray of this user on these machines. docs/how-to/cluster.md has the rest.
cluster_name: pesmoc

provider:
  type: local
  head_ip: 192.0.2.1                  # edit
  worker_ips: [192.0.2.2, 192.0.2.3]  # edit

auth:
  ssh_user: engineer                  # edit
  ssh_private_key: ~/.ssh/id_ed25519  # edit: no passphrase; the head gets a copy, to start the workers

# `ray up` makes ~/.ray/auth_token here if there is none, and gives it to every node.
auth_mode: token

# Named one by one, because Ray reads all of a mounted folder, even what it does not send.
file_mounts:
  ~/pesmoc-dist/pesmoc_dist: ./pesmoc_dist
  ~/pesmoc-dist/pyproject.toml: ./pyproject.toml
  ~/pesmoc-dist/constraints.txt: ./constraints.txt
  ~/pesmoc-dist/README.md: ./README.md
  ~/configs: ./configs
rsync_exclude: [.git, .venv, __pycache__, runs]

setup_commands:
  # The install step. Add what your simulations need after it.
  - >-
    cd ~/pesmoc-dist && (test -x .venv/bin/pip || python3 -m venv .venv) &&
    .venv/bin/pip install --quiet -c constraints.txt -e ".[fem]"
  # Ray's launcher finds `ray` and `python` through ~/.bashrc.
  - >-
    grep -qs pesmoc-dist/.venv ~/.bashrc ||
    printf '\n%s\n' 'export PATH=~/pesmoc-dist/.venv/bin:$PATH RAY_AUTH_MODE=token' >> ~/.bashrc

# A node takes the address at which ssh reached it. Ray's memory monitor is off, because it would end
# all of a node's trials for one trial's appetite. Ray 2.61's new autoscaler takes the head for a
# worker on one's own machines and leaves a real worker unused, so the older one starts them.
head_start_ray_commands:
  - ray stop
  - >-
    RAY_enable_autoscaler_v2=0 RAY_memory_monitor_refresh_ms=0 RAY_worker_niceness=0
    ray start --head --port=6379 --disable-usage-stats
    --node-ip-address=$(echo $SSH_CONNECTION | cut -d' ' -f3)
    --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ray stop
  - >-
    RAY_memory_monitor_refresh_ms=0 RAY_worker_niceness=0
    ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
    --node-ip-address=$(echo $SSH_CONNECTION | cut -d' ' -f3)
