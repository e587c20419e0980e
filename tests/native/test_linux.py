"""The shipped Linux back end, with the unmodified spidev and gpiod, on the simulated chips.

These run on the real clock of a computer that may be busy, so samples may be lost. What is
checked is that those which are not flagged are right.
"""

import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from appliance.hardware.settings import BoardSettings
from appliance.signals import Channel, Kind, LightFlag, SampleFlag, Setup
from appliance.simulation.board import detector_v_per_ma
from appliance.simulation.settings import SimulatedFault, SimulationSettings
from tests.hardware.boards import Formula
from tests.native.pi import Pi, build_shim

LED_EN, POWER = 16, 24
RECORD = """
    board = open_board(settings)
    began_ns = time.monotonic_ns()
    board.start()
    while board.counters().samples < 400:
        board.heartbeat()
        time.sleep(0.02)
    board.stop()
    frames = {name: array.tolist() for name, array in vars(board.read(10**6)).items()}
    frames["span_ns"] = began_ns, time.monotonic_ns()
    counters = msgspec.to_builtins(board.counters())
    print(json.dumps([frames, counters, board.warnings, board.simulated_clock]))
"""
SHINE = """
    board = open_board(settings)
    board.start()
    while not board.counters().samples >= 100:
        board.heartbeat()
        time.sleep(0.02)
"""
FOR_EVER = SHINE.replace(">= 100", "< 0")


@pytest.fixture(scope="session")
def shim(tmp_path_factory):
    return build_shim(tmp_path_factory.mktemp("shim"))


def record(pi, prelude=""):
    done = pi.run(prelude + RECORD)
    assert done.returncode == 0, done.stderr
    frames, *rest = json.loads(done.stdout)
    return {name: np.array(values) for name, values in frames.items()}, *rest


def command(pi, *words):
    line = [sys.executable, "-m", "appliance", *words]
    return subprocess.run(line, env=pi.environment, capture_output=True, text=True, check=False)


def assert_dark_by_software(pi):
    leds = pi.chips.leds()
    assert leds.pulses > 0
    assert (pi.level(LED_EN), leds.enabled, leds.set_ma) == (0, False, 0)


@pytest.mark.parametrize(
    ("profile", "pi_model", "label", "chip"),
    [
        ("somnobox-8", "4", "pinctrl-bcm2711", 0),
        ("somnobox-16", "5", "pinctrl-rp1", 4),
        ("pieeg-8", "zero2w", "pinctrl-bcm2835", 0),
        ("pieeg-16", "auto", "pinctrl-rp1", 15),
    ],
)
def test_each_sample_arrives_under_its_own_number(shim, tmp_path, profile, pi_model, label, chip):
    inputs = int(profile.partition("-")[2])
    setup = Setup(tuple(Channel(f"E{number}", Kind.EEG, 250) for number in range(inputs)))
    ramps = Formula(setup, 30, (lambda times_s: times_s * 2500,) * inputs)
    simulation = SimulationSettings(clock_error_ppm=3000, second_clock_error_ppm=-3000)
    board = BoardSettings(profile, pi_model)
    pi = Pi(shim, tmp_path, board, simulation, replay=ramps, label=label, chip=chip)
    frames, status, _, simulated_clock = record(pi)
    good = np.flatnonzero(frames["flags"] & SampleFlag.NO_SIGNAL == 0)
    assert len(good) > 100 and not status["corrupt"] and not simulated_clock
    errors = frames["codes"][:, good] * 0.0223517 / 10 - good
    assert np.abs(errors[:8]).max() < 0.1
    assert np.abs(errors).max() < (3.1 if profile == "pieeg-16" else 0.1)
    stamps_ns = frames["drdy_ns"][good]
    assert frames["span_ns"][0] < stamps_ns[0] < stamps_ns[-1] < frames["span_ns"][1]
    np.testing.assert_allclose(np.diff(stamps_ns) / np.diff(good), 4e6 / 1.003, atol=2)


def test_light_is_measured_a_reset_is_healed_and_all_is_off_after_a_stop(shim, tmp_path):
    simulation = SimulationSettings(faults=(SimulatedFault("chip_reset", 0.4),))
    pi = Pi(shim, tmp_path, BoardSettings(led_ma=20, slot_ms=4), simulation)
    frames, status, _, _ = record(pi)
    assert status["resets"] == 1 and np.any(frames["flags"] & SampleFlag.CHIP_RESET)
    assert not frames["flags"][250:].all()
    lit_v = frames["lit_sums"][:, frames["light_flags"] == 0] * 2.5 / 2**20
    assert lit_v.size
    expected_v = 0.075 + 20 * np.array(detector_v_per_ma(pi.chips.layout, simulation))
    np.testing.assert_allclose(lit_v, np.broadcast_to(expected_v[:, None], lit_v.shape), rtol=0.06)
    assert_dark_by_software(pi)
    assert pi.level(POWER) == pi.chips.leds().live_address_changes == 0


def test_denied_privileges_are_plain_warnings_and_sampling_goes_on(shim, tmp_path):
    prelude = """
    import resource, gpiod, spidev, appliance.hardware.linux
    from appliance.hardware import board, layout
    connection = appliance.hardware.linux.LinuxConnection(layout.lay_out(settings))
    open_board = lambda _: board.Board(connection)
    for limit in (resource.RLIMIT_RTPRIO, resource.RLIMIT_MEMLOCK):
        resource.setrlimit(limit, (0, 0))
    if os.getuid() == 0:
        os.setuid(65534)
    """
    frames, _, warnings, _ = record(Pi(shim, tmp_path, BoardSettings(core=1000)), prelude)
    assert [warning.split()[0] for warning in warnings] == ["Real-time", "Locking", "The"]
    assert not frames["flags"].all()


def test_the_loop_has_its_priority_core_and_locked_memory(shim, tmp_path):
    script = """
    from pathlib import Path
    tasks = Path("/proc/self/task").iterdir()
    [task] = [int(it.name) for it in tasks if (it / "comm").read_text() == "somnobox-loop\\n"]
    locked_kb = int(Path("/proc/self/status").read_text().split("VmLck:")[1].split()[0])
    policy, priority = os.sched_getscheduler(task), os.sched_getparam(task).sched_priority
    found = [policy == os.SCHED_FIFO, priority, len(os.sched_getaffinity(task)), locked_kb > 2000]
    print(json.dumps(None if board.warnings else found))
    """
    found = json.loads(Pi(shim, tmp_path).run(SHINE + script).stdout)
    if found is None:
        pytest.skip("this user may not run real-time threads")
    assert found == [True, 80, 1, True]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"buses": 0}, "/dev/spidev0.0 does not exist"),
        ({"buses": 1}, "switch SPI1 on"),
        ({"denied": "/dev/spidev0.0"}, "/dev/spidev0.0: permission denied"),
        ({"denied": "/dev/gpiochip0"}, "/dev/gpiochip0: permission denied"),
        ({"label": "other"}, "(found: other)"),
    ],
)
def test_what_is_missing_is_named(shim, tmp_path, options, words):
    done = command(Pi(shim, tmp_path, **options), "doctor")
    assert (done.returncode, done.stderr) == (1, "")
    assert words in done.stdout


def test_a_second_user_is_told_who_has_the_board(shim, tmp_path):
    pi = Pi(shim, tmp_path)
    with pi.start(SHINE + "    print(flush=True); input()") as night:
        night.stdout.readline()
        done = command(pi, "doctor")
        night.communicate("\n")
    assert "in use by somnobox" in done.stdout
    assert night.returncode == 0


@pytest.mark.parametrize(
    "ending", ["sys.exit()", "1 / 0", "import ctypes; ctypes.CDLL(None).exit(3)"]
)
def test_leds_go_dark_when_the_program_ends_without_stopping_them(shim, tmp_path, ending):
    pi = Pi(shim, tmp_path)
    assert pi.run(f"{SHINE}    {ending}").returncode >= 0
    assert_dark_by_software(pi)


@pytest.mark.parametrize(
    ("number", "in_loop"),
    [(signal.SIGTERM, 0), (signal.SIGHUP, 0), (signal.SIGABRT, 0), (signal.SIGSEGV, 1)],
)
def test_the_signal_guard_puts_out_a_lit_led_and_the_signal_still_kills(
    shim, tmp_path, number, in_loop
):
    pi = Pi(shim, tmp_path, signal=f"10 {number} {in_loop}")
    no_core = "    import resource; resource.setrlimit(resource.RLIMIT_CORE, (0, 0))"
    assert pi.run(no_core + FOR_EVER).returncode == -number
    assert_dark_by_software(pi)


def test_after_sigkill_only_the_one_shot_guards_until_lights_off_runs(shim, tmp_path):
    pi = Pi(shim, tmp_path, signal=f"10 {signal.SIGKILL} 1")
    assert pi.run(FOR_EVER).returncode == -signal.SIGKILL
    time.sleep(0.01)
    leds = pi.chips.leds()
    assert (pi.level(LED_EN), leds.enabled) == (1, True) and leds.set_ma >= 20
    assert (leds.flowing_ma, leds.longest_pulse_ns) == (0, 4_800_000)
    assert command(pi, "lights-off").returncode == 0
    assert_dark_by_software(pi)


def test_lights_off_works_despite_a_bad_config_and_without_a_board(shim, tmp_path):
    pi = Pi(shim, tmp_path, signal=f"10 {signal.SIGKILL} 1")
    pi.run(FOR_EVER)
    (tmp_path / "box.toml").write_text("[board")
    assert command(pi, "lights-off", "--config", tmp_path / "box.toml").returncode == 2
    assert_dark_by_software(pi)
    pi.environment |= {"SHIM_BUSES": "0", "SHIM_LABEL": "other"}
    assert command(pi, "lights-off").returncode == 0


def test_leds_go_dark_within_3_s_of_a_hang_and_return_while_the_eeg_goes_on(shim, tmp_path):
    script = """
    import ctypes
    board.heartbeat()
    hung_ns = time.monotonic_ns()
    ctypes.PyDLL(None).sleep(4)
    woke_ns = time.monotonic_ns()
    for _ in range(50):
        board.heartbeat()
        time.sleep(0.02)
    frames = board.read(10**6)
    times_s = (frames.drdy_ns[::10] - hung_ns) / 1e9
    flags = frames.flags[::10].tolist(), frames.light_flags.tolist()
    print(json.dumps([times_s.tolist(), *flags, (woke_ns - hung_ns) / 1e9]))
    """
    done = Pi(shim, tmp_path, BoardSettings(slot_ms=4)).run(SHINE + script)
    times_s, flags, light_flags, woke_s = map(np.array, json.loads(done.stdout))
    hung = (times_s > 2.9) & (times_s < 3.9)
    assert np.all(light_flags[hung] & (LightFlag.DARK | LightFlag.LOST))
    assert np.any(light_flags[hung] == LightFlag.DARK) and np.any(flags[hung] == 0)
    assert np.any(light_flags[(times_s > 1) & (times_s < 2.4)] == 0)
    assert np.any(light_flags[times_s > woke_s] == 0)


def test_a_child_process_that_dies_does_not_end_the_night(shim, tmp_path):
    script = """
    import signal
    for ending in (lambda: os.kill(os.getpid(), signal.SIGTERM), sys.exit):
        if not os.fork():
            ending()
        print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
    before = board.counters()
    while board.counters().samples < before.samples + 50:
        time.sleep(0.02)
    print(board.counters().resets)
    """
    assert Pi(shim, tmp_path).run(SHINE + script).stdout.split() == ["-15", "0", "0"]


def test_the_panel_reports_presses_without_bounces_and_shows_its_led(shim, tmp_path):
    pi = Pi(shim, tmp_path, BoardSettings(button_gpio=5, status_led_gpio=6))
    script = """
    from appliance.hardware.panel import open_panel
    assert open_panel(BoardSettings()) is None
    panel = open_panel(settings)
    panel.show(True)
    print(panel.presses(), flush=True)
    input()
    print(panel.presses())
    panel.close()
    panel.close()
    """
    with pi.start(script) as process:
        assert process.stdout.readline() == "[]\n"
        assert pi.level(6) == 1
        pi.move_button(5, [(9, 1), (10, 0), (10.001, 1), (10.002, 0), (13.002, 1), (20, 0)])
        output, errors = process.communicate("\n")
    assert json.loads(output) == pytest.approx([3.0]), errors
    assert pi.level(6) == 0
