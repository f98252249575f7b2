#!/bin/sh
# Process 1 of a test host, inside its new namespaces: boot.sh NAME DISK SHARED HIDDEN... -- KEPT...
# DISK holds the host's home and /tmp. HIDDEN folders become empty, except for the KEPT ones in them.
set -eu
name=$1 disk=$2 shared=$3
shift 3
hostname "$name"

mount -t tmpfs tmpfs /run
mkdir /run/sshd /run/disk /run/shared /run/machine
mount --bind "$disk" /run/disk
mount --bind -o ro "$shared" /run/shared
mount --rbind / /run/machine
for file in passwd hosts nsswitch.conf; do mount --bind "/run/shared/$file" "/etc/$file"; done

mount --bind /run/disk/tmp /tmp
mount --bind /run/disk/home /home
mount -t tmpfs tmpfs /dev/shm
while [ "$1" != -- ]; do
    if [ -d "$1" ]; then mount -t tmpfs tmpfs "$1"; fi
    shift
done
shift
for kept; do
    mkdir -p "$kept"
    mount --bind -o ro "/run/machine$kept" "$kept"
done
umount --lazy /run/machine

cd /
/usr/sbin/sshd -f /run/shared/sshd_config -E /tmp/sshd.log
echo up
# The host lasts as long as its standard input. The shell reaps orphans meanwhile.
cat >/dev/null
