#!/bin/bash
# usage: root.sh VERSION SLOT_IMAGE. Makes the root file system from the cached base.
# shellcheck source=image/common.sh
. "$(dirname "$0")/common.sh"
# shellcheck source=image/keys.sh
. "$IMAGE_DIR/keys.sh"

ENABLED=(somnobox{,-web,-lsl,-mqtt,-boot,-setup,-trial,-hello}.service somnobox-update.socket
    somnobox-{firmware,wifi-check}.service systemd-networkd.service)
# These write to the root, wait for a network or a keyboard, delay a night that a power cut has
# interrupted, or would wake the card during one.
MASKED=(systemd-networkd-wait-online.service systemd-firstboot.service systemd-remount-fs.service
    systemd-machine-id-commit.service systemd-update-done.service systemd-hwdb-update.service
    systemd-journal-catalog-update.service systemd-sysusers.service ldconfig.service
    systemd-logind.service getty.target sshd-keygen.service wpa_supplicant.service
    systemd-binfmt.service systemd-network-generator.service systemd-modules-load.service
    proc-sys-fs-binfmt_misc.automount {dev-hugepages,sys-kernel-debug,sys-kernel-tracing}.mount
    sys-kernel-config.mount sys-fs-fuse-connections.mount modprobe@.service
    e2scrub_reap.service {apt-daily,apt-daily-upgrade,dpkg-db-backup,e2scrub_all,fstrim}.timer)

version=$1 slot_image=$2
root=$BUILD_DIR/root

configure() {
    cp -r --no-preserve=ownership "$IMAGE_DIR/rootfs/." "$root"
    install_units "$root" /usr/lib
    systemd-sysusers --root="$root" 2> /dev/null
    systemctl --root="$root" --quiet enable "${ENABLED[@]}"
    for unit in "${MASKED[@]}"; do ln -sf /dev/null "$root/etc/systemd/system/$unit"; done
    # None has work here, and one would offer SSH on sockets of its own.
    rm "$root"/usr/lib/systemd/system-generators/*
    ln -sf /var/lib/somnobox-system/localtime "$root/etc/localtime"
    ln -sf ../run/systemd/resolve/stub-resolv.conf "$root/etc/resolv.conf"
    ln -sf regulatory.db-upstream "$root/usr/lib/firmware/regulatory.db"
    ln -sf regulatory.db.p7s-upstream "$root/usr/lib/firmware/regulatory.db.p7s"
    # The kernel looks here first.
    ln -s /run/somnobox-firmware/files "$root/usr/lib/firmware/updates"
    keyring > "$root/etc/rauc/keyring.pem"
}

describe() {
    local development=false
    mkdir -p "$root/usr/share/somnobox"
    ! trusts_development_key || development=true
    printf '{"version": "%s", "compatible": "%s", "development_key": %s}\n' \
        "$version" "$COMPATIBLE" $development > "$root/usr/share/somnobox/release.json"
    for part in "$CACHE_DIR"/parts/{busybox-static,firmware-brcm80211,kernel,raspi-firmware,u-boot-rpi}; do
        cp -r "$part"/usr/share/doc/* "$root/usr/share/doc"
        cat "$part/control" <(echo) >> "$root/var/lib/dpkg/status"
    done
    "$PYTHON" "$IMAGE_DIR/licenses.py" "$root" > "$root/usr/share/somnobox/packages.csv"
}

# Every box gets its own identity, and none learns anything of the machine that built it.
forget_the_builder() {
    rm -rf "${root:?}"/{var,tmp,run,dev}/* "$root"/etc/{apt,ssh/ssh_host_*}
    : > "$root/etc/machine-id"
    echo somnobox > "$root/etc/hostname"
    printf '127.0.0.1 localhost\n::1 localhost\n' > "$root/etc/hosts"
    if grep -rlF -e "$SOURCE_DIR/" -e "$BUILD_DIR/" -e "$CACHE_DIR/" -e "BEGIN PRIVATE KEY" \
        "$root"/{etc,boot,usr/share/somnobox,usr/lib/python3/dist-packages/{appliance,somnobox*}}; then
        die "these files hold a private key or a path of this machine"
    fi
}

say "Assembling the root file system"
enable_arm64_programs
rm -rf --one-file-system "$root"
cp -a --reflink=auto "$CACHE_DIR/base" "$root"
"$IMAGE_DIR/kernel.sh" "$root"
"$IMAGE_DIR/product.sh" "$root"
"$IMAGE_DIR/model.sh" "$root"
configure
describe
forget_the_builder

size_mib=$(($(du -sm "$root" | cut -f 1) * 21 / 20 + 16))
[ $size_mib -le $SLOT_MIB ] || die "the root needs $size_mib MiB, and a slot has $SLOT_MIB"
rm -f "$slot_image"
mke2fs -q -t ext4 -O ^has_journal,^resize_inode -m 0 -d "$root" "$slot_image" ${size_mib}M > /dev/null
