#!/busybox sh
# Process 1 of the guest: mount the host's files, run the job, report its status, power off.
set -e
/busybox mkdir -p /bin /dev /proc /sys /host /changes /guest
/busybox --install -s /bin
trap 'poweroff -f' EXIT
mount -t proc proc /proc

for module in /modules/*; do
	case $module in
	*hwsim*) insmod "$module" radios=0 ;;
	*) insmod "$module" ;;
	esac
done

# The host's files are read-only and cached for good. What the guest writes stays in its memory.
ninep=trans=virtio,version=9p2000.L,msize=512000
mount -t 9p -o "$ninep,ro,cache=loose" host /host
mount -t tmpfs changes /changes
mkdir /changes/upper /changes/work
mount -t overlay -o lowerdir=/host,upperdir=/changes/upper,workdir=/changes/work root /guest

mount -t proc proc /guest/proc
mount -t sysfs sysfs /guest/sys
mount -t debugfs debugfs /guest/sys/kernel/debug
mount -t devtmpfs devtmpfs /guest/dev
ln -s /proc/self/fd /guest/dev/fd
ln -s fd/0 /guest/dev/stdin
ln -s fd/1 /guest/dev/stdout
ln -s fd/2 /guest/dev/stderr
mkdir /guest/dev/shm
mount -t tmpfs shm /guest/dev/shm
mount -t tmpfs -o mode=755 run /guest/run
mkdir /guest/run/job /guest/run/out
mount -t 9p -o "$ninep" job /guest/run/job
mount -t 9p -o "$ninep" out /guest/run/out
ip link set lo up

# Not chroot: systemd and mount namespaces need the root to be a real one.
exec switch_root /guest /bin/sh /run/job/job.sh
