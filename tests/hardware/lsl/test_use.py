"""How metadata, as senders write it, is understood."""

import pytest

from appliance.hardware.lsl.metadata import StreamMetadata
from appliance.hardware.settings import LslInputSettings
from appliance.results.lsl_input.leads import plan_leads
from appliance.results.lsl_input.light import plan_light
from appliance.signals import InputError, Kind, LightChannel
from tests.hardware.lsl.senders import lead


def stream(channels, rate_hz=250.0, **more):
    count = channels if isinstance(channels, int) else len(channels)
    described = () if isinstance(channels, int) else tuple(channels)
    return StreamMetadata("amp", "EEG", rate_hz, count, "float32", described, **more)


def leads(channels, /, **settings):
    found, _ = plan_leads(stream(channels), LslInputSettings(**settings))
    return [(each.channel.label, each.channel.kind, each.weights) for each in found]


def test_a_stream_without_metadata_is_asked_for_labels_and_then_for_its_unit():
    with pytest.raises(InputError, match="--lsl-labels"):
        leads(3)
    with pytest.raises(InputError, match="3 channels, and 2 labels"):
        leads(3, labels=("C4", "EOG"))
    with pytest.raises(InputError, match="--unit"):
        leads(3, labels=("off", "C4", "EOG"))
    assert leads(3, labels=("OFF", "C4", "EOG"), unit="mV") == [
        ("C4", Kind.EEG, ((1, 1e3),)),
        ("EOG", Kind.EOG, ((2, 1e3),)),
    ]


def test_a_headbands_spare_input_is_not_taken_for_eeg():
    found = leads([lead(label) for label in ("TP9", "AF7", "AF8", "TP10", "Right AUX")])
    assert [kind for _, kind, _ in found] == [*[Kind.EEG] * 4, Kind.OTHER]


def test_bare_electrodes_are_referred_to_the_mastoid():
    found = leads([lead("C4", "volts"), lead("M1", "volts")])
    assert ("C4-M1", Kind.EEG, ((0, 1e6), (1, -1e6))) in found


def test_a_large_cap_asks_which_leads_to_record():
    cap = [lead(f"{row}{n}") for row in ("F", "FC", "C", "CP", "P") for n in range(1, 7)]
    with pytest.raises(InputError, match="24 of its 30 leads; choose with --eeg"):
        leads(cap)
    found = leads(cap, channels={"EEG": ("P6",)})
    assert len(found) == 24 and found[-1][:2] == ("P6", Kind.EEG)


def test_labels_that_a_night_cannot_hold_are_made_to_fit():
    labels = ("C3", "Faults", "a very long label, one", "a very long label, two")
    stored = [label for label, *_ in leads([lead(label) for label in labels])]
    assert stored == ["C3", "Faults#2", "a very long labe", "a very long #4"]


def test_raw_light_is_picked_from_among_hemoglobin_and_counters():
    channels = [{"label": "frame"}]
    channels += [{"label": "1-2:0", "type": "nirs_raw", "wavelength": nm} for nm in ("760", "850")]
    channels += [{"label": "1-2:0", "type": "nirs_hbo", "wavelength": "760"}]
    with pytest.raises(InputError, match="--distance-mm"):
        plan_light(stream(channels), LslInputSettings())
    optics, places = plan_light(stream(channels, 7.8), LslInputSettings(distance_mm=30))
    assert optics.channels == (LightChannel("1-2", 760, 30), LightChannel("1-2", 850, 30))
    assert (optics.rate_hz, places) == (10, [1, 2])
    with pytest.raises(InputError, match="no raw light"):
        plan_light(stream(channels[3:]), LslInputSettings())


def test_positions_in_centimeters_are_not_taken_for_millimeters():
    channels = [{"source": "1", "detector": "1", "wavelen": nm} for nm in ("760", "850")]
    probe = stream(channels, optodes={("source", "1"): (0, 0, 0), ("detector", "1"): (0, 3, 0)})
    with pytest.raises(InputError, match="--length-unit"):
        plan_light(probe, LslInputSettings())
    optics, _ = plan_light(probe, LslInputSettings(length_unit="cm"))
    assert optics.channels[0] == LightChannel("S1-D1", 760, 30)


def test_light_without_metadata_is_named_by_labels():
    with pytest.raises(InputError, match="--lsl-light-labels"):
        plan_light(stream(3), LslInputSettings())
    given = LslInputSettings(light_labels=("Fp1 730nm", "off", "Fp1_850"), distance_mm=25)
    optics, places = plan_light(stream(3), given)
    assert ([light.wavelength_nm for light in optics.channels], places) == ([730, 850], [0, 2])
