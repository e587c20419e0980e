#!/bin/bash
# Installs the Debian packages that building and testing the image need.
# shellcheck source=image/common.sh
. "$(dirname "$0")/common.sh"

TOOLS=(arch-test cpio debian-archive-keyring device-tree-compiler dosfstools e2fsprogs exfatprogs
    genimage iproute2 kmod mmdebstrap mtools openssh-client openssl qemu-system-arm rauc squashfs-tools
    systemd u-boot-tools xz-utils zstd)
[ "$(uname -m)" = aarch64 ] || TOOLS+=(gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user-static)

[ "$(id -u)" = 0 ] || die "the image is built as root; use sudo, or a Debian container"
if ! dpkg-query --status "${TOOLS[@]}" > /dev/null 2>&1; then
    say "Installing the tools"
    apt-get -qq update
    DEBIAN_FRONTEND=noninteractive apt-get -qq install --no-install-recommends "${TOOLS[@]}"
fi
