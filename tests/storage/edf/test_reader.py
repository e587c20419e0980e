import tracemalloc
from itertools import pairwise

import edfio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from appliance.signals import Mark, blocks
from appliance.storage.edf.reader import EdfFile
from appliance.storage.recordings import open_recording
from tests.storage.edf.making import discontinuous, edf, with_field
from tests.storage.spoiling import edits, refusal, spoiled

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def by_edfio(path):
    read = edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf
    return read(path, header_encoding="latin-1").signals


def read_through(path):
    recording = open_recording(path)
    for start_s in (0, max(recording.duration_s - 2, 0)):
        assert not any(np.isinf(x).any() for x in recording.read(start_s, start_s + 2).signals)


def test_every_public_file_gives_the_values_of_edfio_or_says_that_it_has_no_signal(data):
    paths = [*data.glob("formats/*.?df"), *data.glob("sleep/*.edf"), *data.glob("ads1299/*.bdf")]
    assert len(paths) >= 20
    for path in paths:
        if not (signals := by_edfio(path)):
            assert "no signal" in refusal(open_recording, path)
            continue
        recording = open_recording(path, as_recorded=True)
        ours = recording.read(0, recording.duration_s).signals
        for channel, values, signal in zip(recording.setup.channels, ours, signals, strict=True):
            assert channel.rate_hz == pytest.approx(signal.sampling_frequency), path
            scale = np.abs(signal.physical_range).max()
            assert np.abs(values - signal.data).max() <= 1e-9 * scale, path


@given(
    rates_hz=st.lists(st.sampled_from([0.5, 1, 12.5, 100, 256]), min_size=1, max_size=4),
    cuts_s=st.lists(st.floats(0, 6), max_size=4),
    bdf=st.booleans(),
)
def test_mixed_rates_read_as_in_edfio_wherever_the_reads_are_cut(save, rates_hz, cuts_s, bdf):
    labeled = {f"S{number}": rate_hz for number, rate_hz in enumerate(rates_hz)}
    path = save(edf(labeled, 6, [], bdf, record_s=2), "a.bdf" if bdf else "a.edf")
    recording = open_recording(path)
    pieces = [recording.read(*span).signals for span in pairwise([0, *sorted(cuts_s), 6])]
    for parts, signal in zip(zip(*pieces, strict=True), by_edfio(path), strict=True):
        np.testing.assert_allclose(np.concatenate(parts), signal.data, atol=1e-9)


@pytest.mark.parametrize("claimed", [-1, 0, 4, 9])
@pytest.mark.parametrize("cut_bytes", [0, 1, 199])
def test_the_whole_records_are_read_whatever_the_header_counts(save, claimed, cut_bytes):
    whole = by_edfio(save(edf()))[0].data
    content = with_field(edf(), "records", claimed)
    recording = open_recording(save(content[: len(content) - cut_bytes]))
    np.testing.assert_allclose(recording.read(0, 99).signals[0], whole[: 300 if cut_bytes else 400])
    assert bool(recording.notes) == (claimed != 4 or cut_bytes > 0)


@given(st.lists(st.sampled_from([0, 0, 0.25, 1, 130.5]), min_size=1, max_size=6))
def test_each_record_of_a_discontinuous_file_lies_at_its_own_time(save, gaps_s):
    onsets_s = np.cumsum([0, *np.add(gaps_s, 1)])
    recording = open_recording(save(discontinuous(onsets_s + 0.5)))
    expected = np.full(round(onsets_s[-1] * 100) + 100, np.nan)
    for number, first in enumerate(np.rint(onsets_s * 100).astype(int)):
        expected[first : first + 100] = np.arange(100) + 100 * number
    values = np.concatenate([block.signals[0] for block in blocks(recording, 7.3)])
    np.testing.assert_array_equal(values, expected)
    assert [mark.duration_s for mark in recording.marks] == [gap_s for gap_s in gaps_s if gap_s]


_notes = st.tuples(
    st.integers(0, 400).map(lambda n: n / 100),
    st.integers(0, 9000).map(lambda n: n / 100),
    st.text(st.characters(categories=("L", "N", "P")), min_size=1, max_size=12),
)


@given(st.lists(_notes, max_size=8))
def test_annotations_read_as_edfio_wrote_them(save, notes):
    marks = EdfFile(save(edf(annotations=notes))).marks
    assert sorted((m.onset_s, m.duration_s, m.text) for m in marks) == sorted(notes)


def test_latin_1_is_read_in_headers_and_annotations(save):
    content = edf(annotations=[(1, None, "r_veil")]).replace(b"r_veil", b"r\xe9veil")
    content = with_field(with_field(content, "patient", "X X X Müller"), "label", "EEG Région")
    recording = open_recording(save(content))
    assert recording.setup.channels[0].label == "EEG Région"
    assert recording.marks == [Mark(1.0, "réveil")]


def test_a_channel_without_a_scale_is_set_aside_and_the_others_are_read(save):
    content = with_field(edf({"C3": 100, "C4": 100}), "physical maximum", -100)
    recording = open_recording(save(content))
    assert [channel.kind for channel in recording.setup.channels] == ["other", "eeg"]
    assert "no scale: C3" in recording.notes[0]


def test_an_impossible_year_does_not_spoil_the_file(save):
    content = with_field(discontinuous([100_000]), "recording", "Startdate 31-DEC-9999 X X X")
    content = content.replace(b"01.01.85", b"31.12.99")
    assert open_recording(save(content)).start.year == 2000


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (with_field(edf(), "signals", 9999), "9,999 channels, and the limit is 2,048"),
        (with_field(edf(), "samples", 99999999), "samples a second, and the limit is 100,000"),
        (with_field(edf(), "record_s", "0.000001"), "samples a second"),
        (with_field(edf(), "records", 99999999), "data records, and the limit"),
        (with_field(edf(), "records", 3600001), "seconds, and the limit is 3,600,000"),
        (with_field(edf(), "record_s", 99999999), "seconds in one data record"),
        (with_field(edf(annotations=[]), "samples", 99999999, 1), "bytes of notes"),
        (with_field(edf(annotations=[]), "samples", "9e307", 1), "samples per record is '9e307'"),
        (discontinuous([0, 10**12]), "seconds, and the limit"),
        (discontinuous([0, 5, 2]), "record 3 begins before the last one ends"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_claim_beyond_a_limit_is_refused_before_anything_is_allocated(save, content, cause):
    path = save(content)
    tracemalloc.start()
    try:
        assert cause in refusal(open_recording, path)
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


def test_too_many_annotations_are_refused(save):
    notes = b"+0\x14\x14\0+1\x14" + b"x\x14" * 500_001 + b"\0\0"
    header = with_field(edf(seconds=1, annotations=[])[:968], "samples", len(notes) // 2, 1)
    assert "annotations, and the limit is 500,000" in refusal(EdfFile, save(header + notes))


@settings(max_examples=200)
@given(changes=edits, length=st.none() | st.integers(0, 1500))
def test_a_damaged_file_is_read_or_refused_in_one_line(save, changes, length):
    refusal(read_through, save(spoiled(discontinuous([0, 1, 5]), changes, in_place=True)[:length]))


@pytest.mark.parametrize("value", ["", "x", "-1", "0", "0.5", "nan", "inf", "9e307", "1e-300"])
def test_any_number_in_any_field_is_read_or_refused_in_one_line(save, value):
    fields = ("records", "record_s", "signals", "samples", "physical maximum", "digital minimum")
    for content in (edf(), discontinuous([0, 3])):
        for name in fields:
            refusal(read_through, save(with_field(content, name, value)))
