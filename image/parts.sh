#!/bin/bash
# Unpacks into the cache the arm64 packages of which the image takes only some files.
# shellcheck source=image/common.sh
. "$(dirname "$0")/common.sh"

PARTS=(busybox-static firmware-brcm80211 libpython3.13-dev raspi-firmware u-boot-qemu u-boot-rpi)
KERNEL=linux-image-rt-arm64
# Newer Pi 4 boards do not start with trixie's raspi-firmware, so that one package comes from here.
FIRMWARE_SUITE=forky

finished=$CACHE_DIR/parts
parts=$finished.partial
wanted="${PARTS[*]} $KERNEL $SUITE $FIRMWARE_SUITE"
if [ -f "$finished.done" ] && [ "$(cat "$finished.done")" = "$wanted" ]; then
    exit
fi

say "Fetching the kernel, firmware and boot loader"
rm -rf "$parts"
mkdir -p "$parts"/apt/{etc/apt/{apt.conf.d,preferences.d},var/lib/apt/lists/partial,debs}
apt_sources > "$parts/apt/etc/apt/sources.list"
echo "deb [arch=arm64 signed-by=$KEYRING] $(mirror Debian) $FIRMWARE_SUITE non-free-firmware" \
    >> "$parts/apt/etc/apt/sources.list"
printf 'Package: %s\nPin: release n=%s\nPin-Priority: %s\n\n' \
    raspi-firmware $FIRMWARE_SUITE 990 '*' $FIRMWARE_SUITE -1 > "$parts/apt/etc/apt/preferences"
cat > "$parts/apt/config" <<END
Dir "$parts/apt";
Dir::State::status "/dev/null";
APT::Architecture "arm64";
APT::Architectures "arm64";
APT::Sandbox::User "root";
Acquire::Languages "none";
$(apt_options)
END
export APT_CONFIG=$parts/apt/config
cd "$parts/apt/debs"
apt-get -qq update --error-on=any
kernel=$(apt-cache depends $KERNEL | awk '$1 == "Depends:" { print $2; exit }')
apt-get -qq download "${PARTS[@]}" "$kernel"
for deb in *.deb; do
    name=${deb%%_*}
    [ "$name" != "$kernel" ] || name=kernel
    dpkg-deb --extract "$deb" "$parts/$name"
    dpkg-deb --field "$deb" > "$parts/$name/control"
done
cd "$CACHE_DIR"
rm -rf "$parts/apt" "$finished" "$finished.done"
mv "$parts" "$finished"
echo "$wanted" > "$finished.done"
