#!/bin/bash
# Makes card.img from root.img: the boot partition, the two slots and the data partition.
# shellcheck source=image/common.sh
. "$(dirname "$0")/common.sh"

parts=$CACHE_DIR/parts
work=$BUILD_DIR/card
rm -rf "$work" "$BUILD_DIR/card.img"
mkdir -p "$work/boot"
cd "$work"

cp "$parts"/raspi-firmware/usr/lib/raspi-firmware/{bootcode.bin,{start,start4}.elf,{fixup,fixup4}.dat} \
    "$parts"/kernel/usr/lib/linux-image-*/broadcom/bcm{2711-rpi-4*,2837-rpi-{3,zero}-*}.dtb \
    "$parts/u-boot-rpi/usr/lib/u-boot/rpi_arm64/u-boot.bin" "$IMAGE_DIR/boot/config.txt" boot
for tree in boot/*.dtb; do
    number_the_card "$tree"
    for overlay in "$BUILD_DIR"/root/boot/overlays/*; do
        fdtoverlay -i "$tree" -o /dev/null "$overlay" || die "${overlay##*/} does not fit $tree"
    done
done
cp "$parts/raspi-firmware/usr/share/doc/raspi-firmware/copyright" boot/firmware-license.txt
sed 's/$/\r/' "$IMAGE_DIR/boot/somnobox.txt" > boot/somnobox.txt
mkimage -A arm64 -T script -C none -d "$IMAGE_DIR/boot/boot.cmd" boot/boot.scr > /dev/null
# U-Boot's own settings, but no noise on the serial pins can stop it, and only the card is booted.
strings boot/u-boot.bin | sed -n '/^bootcmd=/,/^kernel_addr_r=/p' |
    sed 's/^bootdelay=.*/bootdelay=-2/; s/^boot_targets=.*/boot_targets=mmc/' |
    mkenvimage -s 0x4000 -o boot/uboot.env -
mkfs.vfat -F 32 -n SOMNOBOX -C boot.img $((64 << 10)) > /dev/null
mcopy -i boot.img boot/* ::

# Sized for what it will grow into: large blocks, few inodes, a full-size journal.
mke2fs -q -t ext4 -T default -b 4096 -i 65536 -J size=32 -m 1 -L somnobox-data data.img 256M > /dev/null
ln "$BUILD_DIR/root.img" .
genimage --loglevel 0 --config "$IMAGE_DIR/genimage.cfg" --inputpath . --outputpath "$BUILD_DIR" \
    --rootpath boot --tmppath tmp
PYTHONPATH=$IMAGE_DIR "$PYTHON" -B - "$BUILD_DIR/card.img" <<'END'
import pathlib, sys
from somnobox_system import boot_state

with boot_state.changing(pathlib.Path(sys.argv[1])) as state:
    state.confirm("A")
END
rm -rf "$work"
