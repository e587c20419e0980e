"""The PiEEG's own driver, which was written against real chips, on our simulated ones.

Only its hardware module runs, in a network namespace with no interface up.
"""

import importlib.util
import json
import shutil
import subprocess

import numpy as np
import pytest

from appliance.hardware import ads1299
from appliance.hardware.ads1299 import Register
from appliance.hardware.layout import lay_out
from appliance.hardware.native import lib
from appliance.hardware.settings import BoardSettings
from appliance.signals import Channel, Kind, Setup
from tests.hardware.boards import Formula
from tests.native.pi import Pi, build_shim

NO_NETWORK = ("unshare", "--map-root-user", "--net")
SCRIPT = """
    from pieeg_server.hardware import PiEEGHardware

    def samples(board, count):
        found = []
        while len(found) < count:
            while not board.wait_for_drdy():
                pass
            while board.wait_for_drdy():
                pass
            found += filter(None, [board.read_sample()])
        return found

    time.sleep(Connection.power_up_s)
    with PiEEGHardware("/dev/gpiochip0", int(settings.profile[6:]), "pi4") as board:
        time.sleep(0.2)  # It does not wait for the reference, and its first samples are junk.
        electrodes = samples(board, 60)
        board.set_input_short()
        print(json.dumps([electrodes, samples(board, 60)]))
"""


@pytest.fixture(scope="module")
def shim(tmp_path_factory):
    if not importlib.util.find_spec("pieeg_server"):
        pytest.skip("pieeg-server is not installed")
    if not shutil.which("unshare") or subprocess.run([*NO_NETWORK, "true"], check=False).returncode:
        pytest.skip("no network namespace can be made here")
    return build_shim(tmp_path_factory.mktemp("shim"))


@pytest.mark.parametrize("inputs", [8, 16])
def test_the_makers_driver_reads_our_chips_at_half_scale_and_sets_what_we_set(
    shim, tmp_path, inputs
):
    levels_uv = 1000.0 * np.arange(1, inputs + 1) * (-1) ** np.arange(inputs)
    setup = Setup(tuple(Channel(f"E{number}", Kind.EEG, 250) for number in range(inputs)))
    waves = tuple(lambda times_s, uv=uv: np.full_like(times_s, uv) for uv in levels_uv)
    board = BoardSettings(f"pieeg-{inputs}")
    pi = Pi(shim, tmp_path, board, replay=Formula(setup, 120, waves), slow_select=1)
    done = pi.run(SCRIPT, NO_NETWORK)
    assert done.returncode == 0, done.stderr
    electrodes, shorted = np.median(json.loads(done.stdout), axis=1)
    # It divides the range by 2^24, where the datasheet has 2^23.
    np.testing.assert_allclose(electrodes, levels_uv / 2, atol=2)
    np.testing.assert_allclose(shorted, 0, atol=2)

    lib.sim_bus(pi.chips.chips)  # The bus still points into the process that has ended.
    pi.chips.transfer(0, b"\x11")
    theirs, ours = ads1299.read_registers(pi.chips, 0), ads1299.registers_for(lay_out(board))[0]
    differing = set(ads1299.differences(ours, theirs))
    # Theirs: gain 1, a test source that no input uses, two more bias bits and an LED's pin.
    gains = range(Register.CH1SET, Register.BIAS_SENSP)
    assert differing == {Register.CONFIG2, Register.CONFIG3, Register.GPIO, *gains}
    assert theirs[Register.CONFIG3] & ours[Register.CONFIG3] == ours[Register.CONFIG3]
