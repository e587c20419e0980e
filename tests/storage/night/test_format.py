import json
import zipfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.results import build
from appliance.results.analyze import analyze
from appliance.signals import Block, InputError, Mark, SampleFlag, Stage
from appliance.storage.night import Night, journal, store
from appliance.storage.night import frames as framing
from appliance.storage.night.encoder import Encoder
from appliance.storage.night.writer import NightWriter
from tests.nights import SETUP, START, UV_PER_CODE, acquisition_for, frames_from, make_night
from tests.storage.night.making import SMALL, noise, read_by_others


def test_three_other_readers_get_the_signal_with_its_sign_and_scale(tmp_path):
    block = noise(5)
    block.signals[0][:] += 80_000
    night = make_night(tmp_path / "night", [block])
    for microvolts, _ in read_by_others(night.path / "signals.bdf").values():
        np.testing.assert_allclose(microvolts, block.signals[0], atol=1.5 * UV_PER_CODE)


def test_every_code_and_slot_reads_back_exactly(tmp_path):
    block = noise(3)
    block.signals[1][:2] = -1e9, 1e9
    written, read = frames_from(block), make_night(tmp_path / "night", [block]).frames(0, 3)
    for name in ("codes", "flags", "lead_off", "lit_sums", "ambient_sums", "current_ua"):
        np.testing.assert_array_equal(getattr(read, name), getattr(written, name))


def test_a_mark_after_90_s_without_samples_has_one_time_in_every_reader(tmp_path):
    blocks = [noise(10, SMALL), Block((np.full(90 * 250, np.nan),)), noise(20, SMALL)]
    night = make_night(tmp_path / "night", blocks, SMALL, [Mark(105.2, "µ lights on")])
    for microvolts, notes in read_by_others(night.path / "signals.bdf").values():
        assert len(microvolts) == 120 * 250
        assert sorted(notes) == [(10, 90, "BAD_ACQ_SKIP"), (pytest.approx(105.2), 0, "µ lights on")]
    assert night.gaps == [journal.Gap(10.0, 90.0, "lost samples")]


def test_many_long_marks_in_one_second_all_reach_the_file(tmp_path):
    marks = [Mark(0.5, f"{number} " + "é\x14\n" * 200) for number in range(12)]
    night = make_night(tmp_path / "night", [noise(12, SMALL)], SMALL, marks)
    assert night.marks == marks
    _, notes = read_by_others(night.path / "signals.bdf")["pyedflib"]
    assert [text.split()[0] for *_, text in notes if text[0] != "B"] == [str(n) for n in range(12)]


@given(st.lists(st.integers(1, 149), max_size=6))
def test_the_bytes_do_not_depend_on_how_frames_arrive(cuts):
    block = noise(3)
    for samples in block.signals:
        samples[240:260] = np.nan
    frames = frames_from(block)

    def encoded(edges):
        encoder = Encoder(acquisition_for())
        for first, stop in zip([0, *edges], [*edges, 150], strict=True):
            encoder.add(framing.cut(frames, first * 5, stop * 5))
        return encoder.take()

    whole, pieces = encoded([]), encoded(sorted(cuts))
    assert (pieces.records, set(pieces.entries)) == (whole.records, set(whole.entries))


def test_a_flipped_bit_is_found_and_is_not_given_as_signal(tmp_path):
    night = make_night(tmp_path / "night", [noise(4)])
    path = night.path / "signals.bdf"
    content = bytearray(path.read_bytes())
    content[night.layout.offset(2) + 100] ^= 4
    path.write_bytes(content)
    assert store.check_night(night) == ["1 s fail their checksum, the first at 2 s"]
    missing = np.isnan(night.read(0, 4).signals[3]).reshape(4, 250)
    assert missing.all(axis=1).tolist() == missing.any(axis=1).tolist() == [0, 0, 1, 0]
    assert set(night.frames(2, 3).flags) == {SampleFlag.CORRUPT}


def test_a_wiped_header_is_rebuilt_from_the_description(tmp_path):
    path = make_night(tmp_path / "night", [noise(2)]).path / "signals.bdf"
    whole = path.read_bytes()
    path.write_bytes(bytes(3000) + whole[3000:])
    store.repair_night(path.parent)
    assert path.read_bytes() == whole


def test_with_no_clock_the_header_has_the_unknown_date(tmp_path):
    night = make_night(tmp_path / "night", [noise(1, SMALL)], SMALL, start=None)
    header = (night.path / "signals.bdf").read_bytes()[:256]
    assert night.start is None
    assert (header[88:99], header[168:184]) == (b"Startdate X", b"01.01.8500.00.00")
    assert len(read_by_others(night.path / "signals.bdf")) == 3


def test_a_newer_format_is_refused_by_name(tmp_path):
    path = make_night(tmp_path / "night", [noise(1)]).path / "night.json"
    path.write_text(json.dumps({"format_version": 2, "software": "somnobox 9.0"}))
    with pytest.raises(InputError, match=r"format version 2, written by somnobox 9\.0"):
        Night(path.parent)


def test_a_night_that_is_being_recorded_has_one_writer_and_cannot_be_deleted(tmp_path):
    night = make_night(tmp_path / "night", [noise(1)])
    writer = NightWriter(night.path)
    assert night.is_recording
    with pytest.raises(InputError, match="being recorded"):
        store.delete_night(night.path)
    writer.release()
    store.delete_night(night.path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["..", "../night", "night/..", "/", ""])
def test_a_name_cannot_lead_out_of_the_data_folder(tmp_path, name):
    make_night(tmp_path / "night", [noise(1)])
    make_night(tmp_path / "data" / "night", [noise(1)])
    with pytest.raises(InputError, match="there is no night"):
        store.find_night(tmp_path / "data", name)


def test_a_night_of_format_1_opens_whole(tmp_path):
    """The archive was written by the first release, and must never be made again."""
    zipfile.ZipFile(Path(__file__).with_name("format_1_night.zip")).extractall(tmp_path)
    night = Night(tmp_path / "night")
    assert store.check_night(night) == []
    assert [channel.label for channel in night.setup.channels] == [c.label for c in SETUP.channels]
    assert night.start == START == datetime(2026, 3, 1, 22, 30, tzinfo=UTC)
    assert night.marks == [Mark(1.5, "lights off")]
    assert night.gaps == [journal.Gap(20.0, 2.0, "lost samples")]
    assert (night.duration_s, night.corrections) == (35, {0: Stage.N2})
    block, times_s = night.read(0, 20), np.arange(20 * 250) / 250
    np.testing.assert_allclose(block.signals[0], 50 * np.sin(20 * np.pi * times_s), atol=0.02)
    np.testing.assert_allclose(block.light.lit, 1.0, atol=1e-5)
    assert night.stages() == [Stage.N2]
    assert night.summary["duration_s"] == 35
    assert build.refresh(night.path).stages == [Stage.N2]
    assert analyze(night, tmp_path / "again", parts=["stages"]).duration_s == 35
