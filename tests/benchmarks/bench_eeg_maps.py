"""Accuracy of the scalp maps on five people's 64 channels, with eyes open and closed."""

import itertools

import mne
import numpy as np

from appliance.analysis.eeg import electrodes, map_statistics, references, scalp, topography
from appliance.analysis.eeg.segment import Segment
from appliance.analysis.eeg.settings import SpectrumSettings
from appliance.signals import Kind
from appliance.storage.recordings import open_recording
from tests.benchmarks.table import Row, show
from tests.recordings import DATA

ALPHA_HZ = (8.0, 13.0)
LEVEL = 0.05
SIXTEEN = sorted(name for name in electrodes.TEN_TWENTY if "z" not in name)


def _read(path):
    """Alpha power and ten seconds of potentials, by electrode."""
    recording = open_recording(path)
    indices = recording.setup.indices(Kind.EEG)
    labels = [recording.setup.channels[index].label for index in indices]
    derivation, spans = references.derive(labels, "monopolar"), [(0, recording.duration_s)]
    excerpt = Segment(recording, indices, derivation, spans, SpectrumSettings())
    power = topography.MEASURES["power"].compute(topography.mean_spectra(excerpt), ALPHA_HZ, {})
    return list(electrodes.place(labels).values()), power, excerpt.read(20, 30)


def _mne_alpha(path):
    """Alpha power and each electrode's x, by MNE's reader, spectrum and head."""
    raw = mne.io.read_raw_edf(path, preload=True, verbose="error")
    mne.datasets.eegbci.standardize(raw)
    spots = mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    spectrum = raw.compute_psd(fmin=ALPHA_HZ[0], fmax=ALPHA_HZ[1], n_fft=640, verbose="error")
    return spectrum.get_data().sum(axis=1), np.array([spots[name][0] for name in raw.ch_names])


def _at_the_back(name):
    return name.startswith(("P", "O", "I"))


def _alpha_rows(names, closed, paths):
    peaks, agreements, sides = [], [], []
    for power, path in zip(closed, paths, strict=True):
        works = np.isfinite(power)
        mapper = scalp.Mapper(np.array(names)[works].tolist())
        facts = map_statistics.describe(mapper(power[works]), mapper.names)
        peaks.append(facts["max_near"])
        theirs, x = _mne_alpha(path)
        agreements.append(np.corrcoef(power[works], theirs[works])[0, 1])
        right_is_larger = theirs[x > 1e-3].mean() > theirs[x < -1e-3].mean()
        sides.append((facts["right_mean"] > facts["left_mean"]) == right_is_larger)
    back, least = all(map(_at_the_back, peaks)), min(agreements)
    return [
        Row("Eyes-closed alpha peaks near", ", ".join(peaks), "", "at the back", back),
        Row("Least r with MNE's alpha power", f"{least:.3f}", "", "over 0.95", least > 0.95),
        Row("The stronger side is MNE's", f"{sum(sides)} of {len(sides)}", "", "all", all(sides)),
    ]


def _alarm_row(name, relabelings, **options):
    alarms = [
        np.nanmin(map_statistics.t_map(first, second, **options).p) <= LEVEL
        for first, second in relabelings
    ]
    share = np.mean(alarms)
    ours = f"{sum(alarms)} of {len(alarms)} ({share:.1%})"
    return Row(f"Significant with shuffled labels, {name}", ours, "", "5 % at most", share <= LEVEL)


def _test_rows(names, closed, opened):
    works = np.isfinite(closed + opened).all(axis=0)
    mapper = scalp.Mapper(np.array(names)[works].tolist())
    closed, opened = (mapper(np.log10(power[:, works])) for power in (closed, opened))
    rows = []
    for name, paired in (("paired", True), ("unpaired", False)):
        facts = map_statistics.describe(
            map_statistics.t_map(closed, opened, paired=paired).t, mapper.names
        )
        ours, back = f"{facts['max']:.1f} near {facts['max_near']}", _at_the_back(facts["max_near"])
        rows.append(Row(f"Largest t, closed against open, {name}", ours, "", "at the back", back))
    swaps = np.array(list(itertools.product((False, True), repeat=len(closed))))[..., None, None]
    swapped = ((np.where(swap, opened, closed), np.where(swap, closed, opened)) for swap in swaps)
    both = np.concatenate([closed, opened])
    picks = map(list, itertools.combinations(range(len(both)), len(closed)))
    regrouped = ((both[pick], np.delete(both, pick, axis=0)) for pick in picks)
    return [
        *rows,
        _alarm_row("paired, one-sided", swapped, paired=True, tail="greater"),
        _alarm_row("unpaired, two-sided", regrouped),
    ]


def _left_out_error(values, names, chosen, interpolation):
    """The RMS error as a share of the map's own SD over the electrodes."""
    rows = [row for row, x in enumerate(names) if x in chosen and np.isfinite(values[row]).all()]
    known = values[rows].T
    guessed = scalp.leave_one_out(known, [names[row] for row in rows], interpolation)
    return np.sqrt(np.mean((guessed - known) ** 2) / known.var(axis=-1).mean())


def _interpolation_rows(names, powers, potentials):
    rows = []
    kinds = {"alpha power": powers, "potential": potentials}
    for (kind, maps), chosen in itertools.product(kinds.items(), (names, SIXTEEN)):
        errors = {
            method: np.mean([_left_out_error(values, names, chosen, method) for values in maps])
            for method in ("neighbors", "spline")
        }
        ours = ", ".join(f"{method} {error:.0%}" for method, error in errors.items())
        rows.append(Row(f"Error with one of {len(chosen)} electrodes left out, {kind}", ours))
    return rows


def rows():
    closed_paths, open_paths = (sorted(DATA.glob(f"multichannel/S*R0{run}.edf")) for run in (2, 1))
    (names, *_), powers, potentials = zip(*map(_read, closed_paths + open_paths), strict=True)
    closed, opened = np.split(np.array(powers), 2)
    return [
        *_alpha_rows(names, closed, closed_paths),
        *_test_rows(names, closed, opened),
        *_interpolation_rows(names, closed, potentials[: len(closed)]),
    ]


if __name__ == "__main__":
    show(rows())
