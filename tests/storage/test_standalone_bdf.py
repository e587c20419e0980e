import json

import edfio
import numpy as np
import pytest

from appliance.cli.main import main
from appliance.signals import InputError
from appliance.storage.edf.header import SIGNAL_FIELDS
from appliance.storage.recordings import open_recording
from tests.nights import make_night
from tests.storage.edf.making import with_field
from tests.storage.night.making import noise


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    block = noise(8.4)
    for samples in block.signals:
        samples[250:300] = np.nan
    return make_night(tmp_path_factory.mktemp("lone") / "night", [block])


@pytest.fixture
def content(night):
    return bytearray((night.path / "signals.bdf").read_bytes())


def lone(tmp_path, content):
    (tmp_path / "lone.bdf").write_bytes(content)
    return open_recording(tmp_path / "lone.bdf")


def test_records_that_fail_their_checksum_are_gaps(tmp_path, night, content):
    whole = lone(tmp_path, content).read(0, 9)
    for record in (3, 4, 6):
        content[night.layout.offset(record) + 50] ^= 0x40
    recording = lone(tmp_path, content)
    read = recording.read(0.2, 9)
    signals, lit = np.array(whole.signals), whole.light.lit
    for record in (3, 4, 6):
        signals[:, record * 250 : record * 250 + 250] = np.nan
        lit[:, record * 50 : record * 50 + 50] = np.nan
    np.testing.assert_array_equal(read.signals, signals[:, 50:])
    np.testing.assert_array_equal(read.light.lit, lit[:, 10:])
    assert any("3 s fail their checksum" in note for note in recording.notes)
    out = tmp_path / "out"
    only = ["--only", "quality,report"]
    assert main(["analyze", str(tmp_path / "lone.bdf"), "--out", str(out), *only]) == 0
    summary = json.loads((out / "summary.json").read_text())
    assert summary["recording"] == {"gaps": 3, "gap_s": 3.2}
    assert "3 gaps" in (out / "report.html").read_text()


def test_a_damaged_annotation_blanks_no_other_record(tmp_path, night, content):
    content = content.replace(b"+1.000\x150.200", b"+1.000\x156.200")
    missing = np.isnan(lone(tmp_path, content).read(0, 8).signals[0])
    assert np.flatnonzero(missing).tolist() == list(range(250, 500))


def test_a_dropped_byte_costs_no_record_before_it(tmp_path, night, content):
    del content[night.layout.offset(3) + 9]
    samples = lone(tmp_path, content).read(2, 9).signals[0]
    assert np.isfinite(samples[:250]).all()
    assert np.isnan(samples[250:]).all()


def changed_headers(content):
    count = int(content[252:256])
    for name in ("header size", "records", "record_s", "signals"):
        for value in (0, 2, 0.5, count - 1, 9999, "x"):
            yield with_field(content, name, value)
    position = 256
    for name, width in SIGNAL_FIELDS.items():
        for signal in (0, 8, 9, 10, 15, count - 3, count - 2, count - 1):
            values = ("mV", "x") if name in ("label", "unit") else (0, 2, 125, 251, 9999999)
            for value in values:
                at = position + signal * width
                yield content[:at] + str(value).encode().ljust(width) + content[at + width :]
        position += count * width


def test_a_changed_header_field_gives_an_error_or_the_right_signal(tmp_path, content):
    whole = lone(tmp_path, content).read(0, 99)
    refused = 0
    for changed in changed_headers(content):
        try:
            recording = lone(tmp_path, changed)
        except InputError:
            refused += 1
            continue
        read = recording.read(0, 99)
        np.testing.assert_array_equal(read.signals, whole.signals)
        np.testing.assert_array_equal(read.light.lit, whole.light.lit)
        np.testing.assert_array_equal(read.light.ambient, whole.light.ambient)
    assert refused > 100


def test_a_file_that_another_program_rewrote_is_read_and_called_unchecked(tmp_path, night):
    file = edfio.read_bdf(night.path / "signals.bdf")
    edfio.Bdf(file.signals, annotations=file.annotations).write(tmp_path / "again.bdf")
    recording = open_recording(tmp_path / "again.bdf")
    assert any("cannot be checked" in note for note in recording.notes)
    np.testing.assert_allclose(recording.read(0, 9).signals, night.read(0, 9).signals, atol=0.05)
