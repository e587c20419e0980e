from datetime import timedelta

import edfio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from appliance.signals import Mark, blocks
from appliance.storage import openbci
from appliance.storage.recordings import open_recording
from tests.storage.spoiling import edits, refusal, saved, saving, spoiled

TITLES = ["%OpenBCI Raw EXG Data", "%Number of channels = 8", "%Sample Rate = 250 Hz"]
NAMES = ["Sample Index", *(f"EXG Channel {n}" for n in range(8)), "Timestamp", "Marker"]
VALUES = np.random.default_rng(0).uniform(-9e4, 9e4, (600, 8)).round(2)


def rows(samples, marked=()):
    return [
        [f"{n % 256}.0", *map(str, VALUES[n]), f"{1.7e9 + n / 250:.3f}", str(7 * (n in marked))]
        for n in samples
    ]


def text(body):
    return "\n".join([*TITLES, *map(", ".join, [NAMES, *body])]) + "\n"


def values_in(path):
    return np.hstack([block.signals for block in blocks(open_recording(path), 0.7)]).T


@pytest.mark.parametrize(
    "name", ["OpenBCI-RAW-2016-06-16_13-19-54", "OpenBCI_GUI-v6-blinks-jawClench-alpha"]
)
def test_both_layouts_of_the_gui_agree_with_the_same_recording_as_bdf(data, name):
    values = values_in(data / "ads1299" / f"{name}.txt")
    expected = [signal.data for signal in edfio.read_bdf(data / "ads1299" / f"{name}.bdf").signals]
    assert len(values) > 2000
    np.testing.assert_allclose(values.T, np.array(expected)[:, : len(values)], atol=0.05)


def test_the_start_keeps_the_time_zone_of_the_clock_column(data):
    start = open_recording(data / "ads1299/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt").start
    assert (f"{start:%F %T}", start.utcoffset()) == ("2019-05-15 12:00:53", timedelta(hours=-4))


@given(saving)
def test_a_recording_reads_the_same_after_a_spreadsheet_saved_it(save, style):
    table = [[title, *[""] * 10] for title in TITLES] + [NAMES, *rows(range(20))]
    np.testing.assert_array_equal(values_in(save(saved(table, **style))), VALUES[:20])


@settings(max_examples=25)
@given(
    losses=st.lists(st.tuples(st.integers(20, 550), st.integers(1, 20)), max_size=3),
    chunk_characters=st.sampled_from([3000, 2**19]),
)
def test_lost_packets_leave_holes_and_move_no_other_sample(save, losses, chunk_characters):
    expected = VALUES.copy()
    for first, count in losses:
        expected[first : first + count] = np.nan
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(openbci, "_CHUNK_CHARACTERS", chunk_characters)
        path = save(text(rows(np.flatnonzero(np.isfinite(expected[:, 0])))))
        np.testing.assert_array_equal(values_in(path), expected)


@pytest.mark.parametrize("lost", [range(250, 256), range(190, 270), range(100, 500)])
def test_a_loss_across_the_counters_wrap_keeps_its_length(save, lost):
    values = values_in(save(text(rows(n for n in range(600) if n not in lost))))
    assert np.flatnonzero(np.isnan(values[:, 0])).tolist() == list(lost)


def test_markers_become_marks_and_a_cut_last_row_is_left_out(save):
    recording = open_recording(save(text(rows(range(101), marked=[50]))[:-30]))
    assert (recording.marks, recording.duration_s) == ([Mark(0.2, "Marker 7")], 0.4)
    assert "Damaged rows left out: 1." in recording.notes


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("%Sample Rate = 250 Hz", "%", "gives no rate"),
        ("250 Hz", "999999 Hz", "samples a second"),
        ("channels = 8", "channels = 99999", "the limit is 2,048"),
        ("channels = 8", "channels = 16", "too short"),
    ],
)
def test_a_wrong_header_is_refused_with_its_cause(save, old, new, cause):
    assert cause in refusal(open_recording, save(text(rows(range(9))).replace(old, new)))


@settings(max_examples=150)
@given(edits)
def test_a_damaged_recording_is_read_or_refused_in_one_line(save, changes):
    path = save(spoiled(text(rows(range(6))).encode(), changes))
    if not refusal(open_recording, path):
        assert not np.isinf(open_recording(path).read(0, 1).signals).any()


GANGLION_COUNTERS = {
    "accelerometer on": [0, *np.repeat(range(1, 101), 2)],
    "accelerometer off": [0, *np.repeat(range(101, 201), 2)],
    "later, on": list(np.repeat(range(100), 2)),
    "later, off": list(np.repeat(range(100, 200), 2)),
    "by sample": list(range(201)),
}


@pytest.mark.parametrize("counter", GANGLION_COUNTERS)
@pytest.mark.parametrize("packets", [0, 1, 7])
def test_a_ganglion_loses_just_the_samples_of_its_lost_packets(save, counter, packets):
    counts = GANGLION_COUNTERS[counter] * 3
    first = len(counts) // 3 + 20 + len(counts) // 3 % 2
    lost = range(first, first + 2 * packets)
    lines = [
        f"{count}, {', '.join(map(str, VALUES[n, :4]))}, {1.7e9 + n / 200:.3f}"
        for n, count in enumerate(counts[:600])
        if n not in lost
    ]
    titles = ["%OpenBCI", "%Number of channels = 4", "%Sample Rate = 200 Hz"]
    expected = VALUES[:, :4].copy()
    expected[lost] = np.nan
    np.testing.assert_array_equal(values_in(save("\n".join([*titles, *lines, ""]))), expected)


def test_rows_of_an_earlier_stream_are_left_out_and_nothing_counts_as_lost(save):
    path = save(text(rows([48, 49, 50]) + rows(range(300))))
    np.testing.assert_array_equal(values_in(path), VALUES[:300])
    assert "Rows of an earlier stream left out at the start: 3." in open_recording(path).notes


@pytest.mark.parametrize("separator", ["\t", ","])
@pytest.mark.parametrize(
    ("width", "count", "rate_hz", "step"), [(24, 8, 250, 1), (15, 4, 200, 1), (32, 16, 125, 2)]
)
def test_brainflows_csv_is_read_by_its_width(save, separator, width, count, rate_hz, step):
    table = np.zeros((600, width))
    table[:, 0], table[:, -2] = step * np.arange(600) % 256, 1.7e9 + np.arange(600) / rate_hz
    table[:, 1 : count + 1], table[rate_hz, -1] = np.tile(VALUES, 2)[:, :count], 3
    path = save("".join(separator.join(f"{x:.6f}" for x in row) + "\n" for row in table))
    recording = open_recording(path)
    assert (recording.duration_s, recording.marks) == (600 / rate_hz, [Mark(1, "Marker 3")])
    np.testing.assert_array_equal(values_in(path), table[:, 1 : count + 1])


def test_brainflows_csv_of_another_board_is_refused(save):
    assert "6 columns" in refusal(open_recording, save("0\t1\t2\t3\t1700000000.0\t0\n"))
