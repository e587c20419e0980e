#!/bin/bash
# usage: product.sh ROOT. Puts the product, cross-compiled, and its wheels into a tree.
# shellcheck source=image/common.sh
. "$(dirname "$0")/common.sh"

root=$1
site=$root/usr/lib/python3/dist-packages
work=$BUILD_DIR/product
headers=$CACHE_DIR/parts/libpython3.13-dev/usr/include

fetch_wheels() {
    wheels=$CACHE_DIR/wheels-$(sha256sum < "$IMAGE_DIR/wheels.txt" | cut -c -12)
    [ ! -d "$wheels" ] || return 0
    download_wheels "$PYTHON" "$wheels.partial" --requirement "$IMAGE_DIR/wheels.txt"
    mv "$wheels.partial" "$wheels"
}

unpack() { "$PYTHON" -m zipfile --extract "$@"; }

rm -rf "$work"
copy_source "$work/source"

say "Compiling the product for arm64"
CC=aarch64-linux-gnu-gcc LDSHARED="aarch64-linux-gnu-gcc -shared -s" \
    CFLAGS="-O2 -I$headers/python3.13 -idirafter $headers -ffile-prefix-map=$headers=." \
    _PYTHON_HOST_PLATFORM=linux-aarch64 \
    "$PYTHON" -m build --wheel --no-isolation --outdir "$work" "$work/source" > "$work/log" 2>&1 ||
    die "the product does not build; see $work/log"
unpack "$work"/somnobox-*.whl "$site"

fetch_wheels
for wheel in "$wheels"/{msgspec,pylsl,tomlkit}-*.whl; do unpack "$wheel" "$site"; done
add_liblsl "$PYTHON" "$site/pylsl" "$work/lsl" "$wheels"
cp -r "$work"/lsl/mne_lsl-*.dist-info "$site"

cp -r "$IMAGE_DIR/somnobox_system" "$site"
# The root is read-only, so whatever is not compiled now would be compiled at every start.
chroot "$root" python3 -m compileall -q -f --invalidation-mode unchecked-hash \
    "${site#"$root"}"/{appliance,somnobox,somnobox_system,msgspec,pylsl,tomlkit}

say "Loading every module with the image's own Python"
chroot "$root" env MPLCONFIGDIR=/tmp/matplotlib python3 -B - <<'END'
import importlib, pkgutil

import appliance, h5py, paho.mqtt.client, pylsl, pywt, scipy.signal, systemd.daemon, tomlkit

for module in pkgutil.walk_packages(appliance.__path__, "appliance."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
END
