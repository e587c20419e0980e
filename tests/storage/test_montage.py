import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.signals import Channel, InputError, Kind
from appliance.storage.channels import kinds_of
from appliance.storage.montage import choose_leads
from appliance.storage.recordings import open_recording
from tests.storage.edf.making import edf, with_field
from tests.storage.spoiling import refusal

SPELLINGS = {
    Kind.EEG: "C3,C4-M1,C3_A2,C3A2,C4:M1,EEG(sec),EEG Fpz-Cz,Fc5.,EEG C3-REF,o2-a1",
    Kind.EOG: "LOC,ROC-A1,E1-M2,E2:M1,EOG(L),EOG horizontal,Lefteye,LEOG",
    Kind.EMG: "EMG,Chin,Chin1-Chin2,EMG submental,LChin,EMG1-EMG2",
    Kind.ECG: "ECG,EKG,ECG1-ECG2,MLII,V5,ECG II",
    Kind.BREATH: "THOR RES,ABDO RES,Chest,ribcage,RIP Flow",
    Kind.AIRFLOW: "Airflow,Resp oro-nasal,Thermistor,Nasal Pressure,NEW AIR,Atemfluss",
    Kind.SPO2: "SaO2,SpO2,SpO₂,SAO2,OSAT,SaO2 SpO2,Oxygen Saturation",
    Kind.OTHER: "SpO2 Status,Pleth,Left Leg,EMG LAT,M1,Status,Position,Snore,Resp rate,HbO Fp1,"
    "ECG HR",
}


def samples(path, **options):
    return open_recording(path, **options).read(0, 4).signals


@pytest.mark.parametrize("kind", SPELLINGS)
def test_channels_are_found_by_their_usual_spellings(kind):
    labels = SPELLINGS[kind].split(",")
    assert dict(zip(labels, kinds_of(labels), strict=True)) == dict.fromkeys(labels, kind)


@pytest.mark.parametrize(
    ("unit", "factor"),
    [(b"V", 1e6), (b"mV", 1e3), (b"UV", 1), (b"\xb5V", 1), ("µV".encode(), 1), ("μV".encode(), 1)],
)
def test_eeg_comes_in_microvolts(save, unit, factor):
    expected = samples(save(edf()))[0] * factor
    np.testing.assert_allclose(samples(save(with_field(edf(), "unit", unit)))[0], expected)


@pytest.mark.parametrize("unit", ["", "NV", "counts"])
def test_an_unknown_eeg_unit_is_asked_about_and_a_flag_settles_it(save, unit):
    expected = samples(save(edf()))[0] * 1e3
    path = save(with_field(edf(), "unit", unit))
    assert "--unit" in refusal(open_recording, path)
    np.testing.assert_allclose(samples(path, unit="mV")[0], expected)


def test_ecg_and_breathing_need_no_unit(save):
    content = with_field(with_field(edf({"ECG": 100, "Resp": 10}), "unit", ""), "unit", "", 1)
    assert [c.kind for c in open_recording(save(content)).setup.channels] == ["ecg", "breath"]


def test_naming_channels_replaces_those_found_and_may_ask_for_a_difference(save):
    path = save(edf({"EEG C4": 100, "M1": 100, "X": 100}))
    recording = open_recording(path, channels={Kind.EEG: ["x", "c4-m1"]})
    chosen = [recording.setup.channels[i].label for i in recording.setup.indices(Kind.EEG)]
    assert chosen == ["X", "EEG C4-M1"]
    c4, m1, _, difference = recording.read(0, 4).signals
    np.testing.assert_allclose(difference, c4 - m1)


def test_a_name_that_fits_no_channel_gets_the_list_of_those_there(save):
    with pytest.raises(InputError, match="no channel 'Cz'; give --eeg one of: EEG C3-M2"):
        open_recording(save(edf()), channels={Kind.EEG: ["Cz"]})


@given(st.lists(st.sampled_from(["C3", "C3 #2", "", "Channel 1", "ECG"]), min_size=1, max_size=7))
def test_repeated_labels_become_distinct_and_keep_their_own_samples(labels):
    leads, _ = choose_leads("a.edf", [Channel(name, Kind.EEG, 100) for name in labels], {}, None)
    assert len({lead.channel.label for lead in leads}) == len(labels)
    assert [lead.of(range(len(labels))) for lead in leads] == list(range(len(labels)))


def used(labels, **named):
    labels = labels.split(",")
    found = [Channel(*pair, 100) for pair in zip(labels, kinds_of(labels), strict=True)]
    leads, notes = choose_leads("a.edf", found, {Kind(k): v for k, v in named.items()}, None)
    return ",".join(x.channel.label for x in leads if x.channel.kind is not Kind.OTHER), notes


@pytest.mark.parametrize(
    ("labels", "chosen"),
    [
        ("C3,M2", "C3-M2"),
        ("C4,M2", "C4-M2"),
        ("C3,C4,Cz,LOC,ROC,A1,A2", "C3-A2,C4-A1,Cz-A1,LOC-A2,ROC-A1"),
        ("EEG C3-REF,EEG A1-REF,EEG A2-REF", "EEG C3-A2"),
        ("EEG C3-Cz,EEG M2-Cz", "EEG C3-M2"),
        ("C3,M2,ChinZ,ChinL", "C3-M2,ChinL-ChinZ"),
        ("1-2,1-F,C4,C4-M1,E1,E1-M2,E2,E2-M1,M1,M2", "1-2,1-F,C4-M1,E1-M2,E2-M1"),
        ("E1-M1,E1-M2,E2-M2,E2-M1,E1-E2", "E1-M2,E2-M1"),
        ("EEG A1A2,EEG Left Mastoid-REF,EEG Fpz-Cz", "EEG Fpz-Cz"),
        ("C3,C4,EOG1,EOG2,Chin1,Chin2", "C3,C4,EOG1,EOG2,Chin1,Chin2"),
        ("C4-A1,C4-P4,A1", "C4-A1,C4-P4"),
        ("A1,A2,A3,A4,C3", "A1,A2,A3,A4,C3"),
    ],
)
def test_each_electrode_is_used_once_and_against_a_mastoid_if_there_is_one(labels, chosen):
    assert used(labels)[0] == chosen


def test_a_derivation_is_the_difference_and_is_told_and_can_be_declined(save):
    path = save(edf({"C3": 100, "M2": 100}))
    c3, m2, derived = samples(path)
    np.testing.assert_allclose(derived, c3 - m2)
    assert "derivations are formed: C3-M2" in open_recording(path).notes[0]
    assert used("C3,M2", eeg=["C3"]) == ("C3", [])
    assert len(samples(path, as_recorded=True)) == 2


@pytest.mark.parametrize(
    ("labels", "kinds"),
    [
        ("TORACE,ADDOME,Flusso,Tórax,Débit,Atemfluss,Buik,Flujo", {Kind.BREATH, Kind.AIRFLOW}),
        ("Mentón,Kinn,Queixo,milo,1-F,1-2", {Kind.EMG}),
        ("Auge links,Œil droit,Ojo izq,EOG dx", {Kind.EOG}),
        ("EMG Pierna,EMG Gamba dx,Schnarchen,C3 Impedan,RIP Phase,1-2", {Kind.OTHER}),
    ],
)
def test_labels_are_known_in_other_languages(labels, kinds):
    assert set(kinds_of(labels.split(","))) == kinds
