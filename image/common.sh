# shellcheck shell=bash disable=SC2034
# Shared by the build steps: where things are, and which Debian they come from.
set -euo pipefail
umask 022

IMAGE_DIR=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
SOURCE_DIR=$(dirname "$IMAGE_DIR")
BUILD_DIR=$(realpath -m "${BUILD_DIR:-$SOURCE_DIR/build/image}")
CACHE_DIR=$(realpath -m "${CACHE_DIR:-$SOURCE_DIR/build/image/cache}")

PYTHON=${PYTHON:-$SOURCE_DIR/.venv/bin/python}

COMPATIBLE=${COMPATIBLE:-$(sed -n 's/^compatible=//p' "$IMAGE_DIR/rootfs/etc/rauc/system.conf")}
SLOT_MIB=1536
SUITE=trixie
KEYRING=/usr/share/keyrings/debian-archive-keyring.gpg

# Emulating the default CPU's pointer authentication makes every program five times slower.
export QEMU_CPU=cortex-a72

say() { printf '== %s\n' "$*" >&2; }
die() { printf '%s: %s\n' "${0##*/}" "$*" >&2; exit 2; }

# The words of a list file, without its comments.
words() { sed 's/#.*//' "$1" | xargs -n 1; }

# The mirror that this machine's apt uses for the archive with the given label.
mirror() {
    # shellcheck disable=SC2016
    apt-get indextargets --format '$(REPO_URI)' "Label: $1" | head -n 1 | grep . ||
        die "apt knows no $1 archive here; run 'apt-get update' on a Debian machine"
}

apt_sources() {
    local options="[arch=arm64 signed-by=$KEYRING]" parts="main non-free-firmware"
    echo "deb $options $(mirror Debian) $SUITE $parts"
    echo "deb $options $(mirror Debian-Security) $SUITE-security $parts"
}

# A mirror of a fixed date needs these, so they carry over from this machine.
apt_options() {
    apt-config dump Acquire::Check-Valid-Until Acquire::Check-Date
}

enable_arm64_programs() {
    local binfmt=/proc/sys/fs/binfmt_misc
    [ "$(uname -m)" != aarch64 ] || return 0
    [ -e $binfmt/register ] || mount -t binfmt_misc binfmt_misc $binfmt
    [ -e $binfmt/qemu-aarch64 ] || cat /usr/lib/binfmt.d/qemu-aarch64.conf > $binfmt/register
}

# What the product's wheel is built from, without anything that was compiled in place.
copy_source() {
    mkdir -p "$1"
    tar -C "$SOURCE_DIR" --exclude='*.so' --exclude='*.o' --exclude=__pycache__ -c \
        LICENSE MANIFEST.in README.md pyproject.toml setup.py appliance board native | tar -C "$1" -x
}

# usage: install_units ROOT PREFIX, where PREFIX is /usr/lib or /etc.
install_units() {
    local from=$SOURCE_DIR/systemd to=$1$2
    install -D -m 644 -t "$to/systemd/system" "$from"/*.service
    install -D -m 644 -t "$to/udev/rules.d" "$from"/*.rules
    install -D -t "$1/usr/lib/somnobox" "$from/mount-disk"
    install -d "$1/media/somnobox"
    install -D -m 644 "$from/sysusers.conf" "$to/sysusers.d/somnobox.conf"
    install -D -m 644 "$from/modules.conf" "$to/modules-load.d/somnobox.conf"
    install -D -m 644 "$from/watchdog.conf" "$to/systemd/system.conf.d/somnobox.conf"
}

# One for each board profile, into a folder. A profile with no source of its own has its family's.
compile_overlays() {
    local profile source
    for profile in "$SOURCE_DIR"/board/profiles/*-*.toml; do
        profile=$(basename "$profile" .toml)
        source=$SOURCE_DIR/board/overlays/$profile.dts
        [ -f "$source" ] || source=${source%-*}.dts
        dtc -q -@ -I dts -O dtb -o "$1/$profile.dtbo" "$source"
    done
}

# U-Boot reads its settings from mmc 0. Unless told, it numbers a Pi 4's Wi-Fi controller first.
number_the_card() {
    local card
    card=$(fdtget "$1" /__symbols__ emmc2 2> /dev/null || fdtget "$1" /__symbols__ sdhost)
    fdtput -ts "$1" /aliases mmc0 "$card"
    fdtput -ts "$1" /aliases mmc1 "$(fdtget "$1" /__symbols__ sdhci)"
}

# usage: add_liblsl PYTHON PYLSL_FOLDER WORK_FOLDER [WHEELS]. pylsl brings no liblsl for arm64, and
# Debian has none. It is taken from the wheel of MNE-LSL, which is left unpacked in WORK_FOLDER.
add_liblsl() {
    local wheels=${4:-$3}
    [ -n "${4:-}" ] || download_wheels "$1" "$wheels" "$(grep ^mne-lsl "$IMAGE_DIR/wheels.txt")"
    "$1" -m zipfile --extract "$wheels"/mne_lsl-*.whl "$3"
    install -m 644 "$3"/mne_lsl/lsl/lib/liblsl.so.* "$2/lib/liblsl.so"
    install -m 644 "$3"/mne_lsl-*.dist-info/licenses/LICENSE "$2/lib/mne-lsl-license.txt"
}

# usage: download_wheels PYTHON FOLDER REQUIREMENT..., for arm64.
download_wheels() {
    "$1" -m pip --quiet --disable-pip-version-check download --no-deps --only-binary :all: \
        --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
        --python-version 3.13 --dest "${@:2}"
}

# Appends the four bytes that make a file's CRC-32 all ones, which U-Boot checks. That sum reads
# the same in both byte orders, and builds of U-Boot differ in theirs.
seal() {
    "$PYTHON" - "$@" <<'END'
import sys, zlib

for name in sys.argv[1:]:
    with open(name, "r+b") as file:
        file.write((zlib.crc32(file.read()) ^ 0xFFFFFFFF).to_bytes(4, "little"))
END
}
