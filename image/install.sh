#!/bin/bash
# Sets up the product as a service on Raspberry Pi OS. Run it again to update.
# BOARD names the board profile. With DESTDIR, only the system's files are laid out, under that folder.
# shellcheck source=image/common.sh
. "$(dirname "$0")/common.sh"

# The first two resolve names like homeassistant.local.
PACKAGES=(avahi-daemon libnss-mdns libasound2-dev gcc libsystemd-dev pkg-config python3-dev python3-venv)
HOME_DIR=/opt/somnobox
STATE_DIR=/var/lib/somnobox
KIT="dtparam=i2c_arm=on dtparam=i2c_arm_baudrate=400000 gpio=22-25=op,dl"
# That kernel has overlays of its own for each Pi, which ours for Debian's kernel only imitate.
declare -A OVERLAYS=(
    [somnobox-8]="dtparam=spi=on dtoverlay=spi1-2cs gpio=16=op,dl"
    [somnobox-16]="dtparam=spi=on dtoverlay=spi1-2cs gpio=16=op,dl"
    [pieeg-8]="dtparam=spi=on"
    [pieeg-16]="dtparam=spi=on dtoverlay=spi0-2cs,cs1_pin=19"
    [pieeg-8-light]="dtparam=spi=on $KIT"
    # Parameters that follow an overlay would be taken as its own.
    [pieeg-16-light]="dtparam=spi=on $KIT dtoverlay=spi0-2cs,cs1_pin=19"
)

root=${DESTDIR:-}
config=$root$STATE_DIR/config.toml

# usage: profile [NAME]. Sets the settings' profile, or prints it: "unclear" if they name no board.
# As on the image, since the page keeps a newer board's name in a second file.
profile() {
    PYTHONPATH=$IMAGE_DIR python3 -BP - "$config" "$@" <<'END'
import pathlib, sys, types
from somnobox_system import Refusal, product_config

config = pathlib.Path(sys.argv[1])
box = types.SimpleNamespace(config=config, product_state=config.parent)
if len(sys.argv) > 2:
    try:
        product_config.change(box, "board", "profile", sys.argv[2])
    except Refusal as refusal:
        sys.exit(str(refusal))
else:
    name = product_config.board_profile(box) if config.exists() else ""
    print("unclear" if name is None else name or "somnobox-8")
END
}

chosen=$(profile)
[ -z "${OVERLAYS[$chosen-8]:-}" ] || chosen=$chosen-8
board=${BOARD:-$chosen}

refuse_during_a_night() {
    if grep -qE '"state": ?"(recording|finishing)"' <<< "$(somnobox status --json 2> /dev/null)"; then
        die "a night is being recorded; install after it has ended"
    fi
}

# Beside the version that runs, which is therefore still whole if this fails.
install_product() {
    apt-get -qq update
    DEBIAN_FRONTEND=noninteractive apt-get -qq install --no-install-recommends "${PACKAGES[@]}"
    mkdir -p $HOME_DIR
    release=$(mktemp -d $HOME_DIR/release.XXXXXX)
    chmod 755 "$release"
    trap 'rm -rf "$release"' EXIT
    /usr/bin/python3 -m venv "$release"
    copy_source "$release/source"
    # Since Raspberry Pi OS 13, /tmp is half of the memory, and the build's tools do not fit there.
    TMPDIR=/var/tmp "$release/bin/pip" install --quiet "$release/source[device,lsl,mqtt,sound]"
    if [ "$(dpkg --print-architecture)" = arm64 ]; then
        add_liblsl "$release/bin/python" "$release"/lib/python3*/site-packages/pylsl "$release/source/lsl"
    fi
    "$release/bin/python" -c 'import pylsl' 2> /dev/null ||
        say "LSL will not start: there is no liblsl for this system. See docs/bridges.md."
    rm -rf "$release/source"
    refuse_during_a_night
    ln -sfn "$release" $HOME_DIR/current
    trap - EXIT
}

lay_out_files() {
    install_units "$root" /etc
    install -m 644 -t "$root/etc/systemd/system" "$IMAGE_DIR"/units/*
    install -D -m 644 -t "$root/usr/local/lib/somnobox" "$IMAGE_DIR/somnobox_system/clock.py"
    install -D "$IMAGE_DIR/rootfs/usr/bin/somnobox" "$root/usr/local/bin/somnobox"
    install -D -m 644 /dev/stdin "$root/etc/default/somnobox" <<END
SOMNOBOX_CONFIG=$STATE_DIR/config.toml
SOMNOBOX_MODEL_DIR=$STATE_DIR/model
SOMNOBOX_PYTHON=$HOME_DIR/current/bin/python
END
    install -d -m 750 "$root$STATE_DIR"
    if [ ! -e "$config" ]; then
        printf 'data = "nights"\nstate = "."\n' > "$config"
        profile "$board"
    elif [ "$board" != "$chosen" ]; then
        case $chosen in
            */*) say "Your own profile stays in $config. The pins are set up for $board." ;;
            *) profile "$board" ;;
        esac
    fi
}

# Else the kernel sleeps six times within each optical burst. The file must stay one line.
set_polling_limits() {
    local limits="spi_bcm2835.polling_limit_us=400 spi_bcm2835aux.polling_limit_us=400"
    if [ ! -s "$1" ]; then
        say "There is no $1. Add to the kernel's command line: $limits"
        return
    fi
    sed -i -E "1{s/ *spi_bcm2835(aux)?\.polling_limit_us=[0-9]*//g; s/[[:space:]]*\$/ $limits/}" "$1"
}

set_up_pins() {
    local firmware=$root/boot/firmware
    if [ -z "${OVERLAYS[$board]:-}" ]; then
        say "$config names none of our boards, so the pins stay as they are. BOARD=NAME sets them up."
        return
    fi
    if [ ! -f "$firmware/config.txt" ]; then
        say "There is no $firmware/config.txt, so no overlay was set. The board needs: ${OVERLAYS[$board]}"
        return
    fi
    # Strict: a line that its process has let go of becomes an input again.
    xargs -n 1 <<< "dtparam=strict_gpiod ${OVERLAYS[$board]}" > "$firmware/somnobox-board.txt"
    # Up to the Pi 4 the SPI clock is divided from the core clock, which must therefore not change.
    printf '[%s]\ncore_freq=%s\ncore_freq_min=%s\n' pi3 250 250 pi02 250 250 pi4 500 500 \
        >> "$firmware/somnobox-board.txt"
    echo '[all]' >> "$firmware/somnobox-board.txt"
    set_polling_limits "$firmware/cmdline.txt"
    # The empty dtoverlay ends the file's last overlay, which would otherwise be given our parameters.
    grep -q '^include somnobox-board.txt' "$firmware/config.txt" ||
        printf '\n[all]\ndtoverlay=\ninclude somnobox-board.txt\n' >> "$firmware/config.txt"
}

start_services() {
    systemd-sysusers /etc/sysusers.d/somnobox.conf
    chown somnobox:somnobox $STATE_DIR "$config"
    find $STATE_DIR -maxdepth 1 -name config.newer.toml -exec chown -h somnobox:somnobox {} +
    systemctl --quiet enable somnobox{,-web,-lsl,-mqtt}.service somnobox-clock.socket
    if [ -d /run/systemd/system ]; then
        systemctl daemon-reload
        udevadm control --reload
        systemctl restart somnobox{,-web,-lsl,-mqtt}.service somnobox-clock.socket
    fi
    find $HOME_DIR -maxdepth 1 -name 'release.*' ! -path "$release" -exec rm -rf {} +
}

[ -z "${BOARD:-}" ] || [ -n "${OVERLAYS[$board]:-}" ] ||
    die "BOARD '$board' is not known; choose from ${!OVERLAYS[*]}"
if [ -z "$root" ]; then
    [ "$(id -u)" = 0 ] || die "the services are installed as root; run 'sudo make install'"
    [ "$(getconf LONG_BIT)" = 64 ] || die "this system is 32-bit; use 64-bit Raspberry Pi OS"
    refuse_during_a_night
    install_product
fi
lay_out_files
set_up_pins
[ -n "$root" ] || start_services
say "Installed. Set the page's password with 'sudo somnobox serve --set-password', then restart the Pi."
