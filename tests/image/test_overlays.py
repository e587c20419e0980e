"""Each profile's overlay, on a tree with the labels of Debian's, gives that profile's pins."""

import tomllib

import pytest

from tests.image import IMAGE, REPOSITORY
from tests.image.signing import run

BUSES = {0: "/soc/spi@7e204000", 1: "/soc/spi@7e215080"}
TREE = """/dts-v1/;
/ { aliases { }; soc {
    gpio: gpio@7e200000 { gpio-controller; #gpio-cells = <2>; };
    spi: spi@7e204000 { status = "disabled"; };
    spi1: spi@7e215080 { status = "disabled"; };
    i2c1: i2c@7e804000 { };
}; };"""


@pytest.mark.parametrize(
    "path", sorted(REPOSITORY.glob("board/profiles/*-*.toml")), ids=lambda path: path.stem
)
def test_the_overlay_selects_each_chip_with_the_profiles_pin(path, need, tmp_path):
    need("dtc", "fdtoverlay")
    run("bash", "-c", f". {IMAGE}/common.sh; compile_overlays {tmp_path}")
    base, tree = tmp_path / "base.dtb", tmp_path / "tree.dtb"
    run("dtc", "-q", "-@", "-o", base, input=TREE)
    run("fdtoverlay", "-i", base, "-o", tree, tmp_path / f"{path.stem}.dtbo")

    profile = tomllib.loads(path.read_text())
    chips = [(profile["eeg"]["bus"], chip) for chip in profile["eeg"]["chips"]]
    if optics := profile.get("optics"):
        chips += [(optics["bus"], optics[name]) for name in ("adc", "dac")]
    if kit := profile.get("light_kit"):
        bus = run("fdtget", tree, "/aliases", f"i2c{kit['i2c_bus']}").strip()
        assert run("fdtget", tree, bus, "clock-frequency").strip() == "400000"
        assert run("fdtget", tree, bus, "status").strip() == "okay"
    for bus, chip in chips:
        assert run("fdtget", tree, "/aliases", f"spi{bus}").strip() == BUSES[bus]
        assert run("fdtget", tree, BUSES[bus], "status").strip() == "okay"
        pins = run("fdtget", tree, BUSES[bus], "cs-gpios").split()[1::3]
        assert int(pins[chip["device"]]) == chip["select"]
        assert f"@{chip['device']}" in run("fdtget", "-l", tree, BUSES[bus])
