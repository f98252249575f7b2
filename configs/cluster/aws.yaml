# An autoscaling cluster on AWS. NOT RUN ON A REAL CLOUD: it is only checked against Ray's schema.
#
# Install boto3, set up your AWS credentials and fill in both ImageIds; then, from the repository's root:
#
#   ray up -y configs/cluster/aws.yaml
#   ray submit configs/cluster/aws.yaml jobs/run.py -- configs/my_problem.yaml --parallel 32
#   ray rsync-down configs/cluster/aws.yaml runs/ runs/     # first: `ray down` deletes the head's disk
#   ray down configs/cluster/aws.yaml
#
# Workers are started for trials that wait for `resources`, so give each task some, such as {cpus: 1}.
cluster_name: pesmoc
max_workers: 8
idle_timeout_minutes: 5

provider:
  type: aws
  region: eu-west-1
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

auth_mode: token

head_node_type: head
available_node_types:
  head:  # holds the journal, so it is never a spot instance
    resources: {CPU: 4}
    node_config:
      InstanceType: m7i.xlarge
      ImageId: ami-EDIT  # Ubuntu 24.04 for x86-64, in your region
      BlockDeviceMappings: [{DeviceName: /dev/sda1, Ebs: {VolumeSize: 100}}]
  worker:
    min_workers: 0
    max_workers: 8
    resources: {CPU: 16}
    node_config:
      InstanceType: c7i.4xlarge
      ImageId: ami-EDIT
      InstanceMarketOptions: {MarketType: spot}  # a reclaimed worker's trials run again elsewhere
      BlockDeviceMappings: [{DeviceName: /dev/sda1, Ebs: {VolumeSize: 50}}]

file_mounts:
  ~/pesmoc-dist/pesmoc_dist: ./pesmoc_dist
  ~/pesmoc-dist/pyproject.toml: ./pyproject.toml
  ~/pesmoc-dist/constraints.txt: ./constraints.txt
  ~/pesmoc-dist/README.md: ./README.md
  ~/configs: ./configs
rsync_exclude: [.git, .venv, __pycache__, runs]

setup_commands:
  - sudo apt-get update && sudo apt-get -o DPkg::Lock::Timeout=300 install -y python3-venv tmux
  - >-
    cd ~/pesmoc-dist && (test -x .venv/bin/pip || python3 -m venv .venv) &&
    .venv/bin/pip install --quiet -c constraints.txt -e ".[fem]" boto3
  - >-
    grep -qs pesmoc-dist/.venv ~/.bashrc ||
    printf '\n%s\n' 'export PATH=~/pesmoc-dist/.venv/bin:$PATH RAY_AUTH_MODE=token' >> ~/.bashrc
head_setup_commands: []
worker_setup_commands: []

head_start_ray_commands:
  - ray stop
  - >-
    RAY_memory_monitor_refresh_ms=0 RAY_worker_niceness=0
    ray start --head --port=6379 --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ray stop
  - >-
    RAY_memory_monitor_refresh_ms=0 RAY_worker_niceness=0
    ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
