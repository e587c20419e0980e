"""Light to test with: a made-up probe, motion to add to real light, and MNE as the peer."""

import numpy as np

from appliance.analysis.event_response import event_responses
from appliance.analysis.nirs.analyzer import build
from appliance.analysis.nirs.beer_lambert import extinction, optical_constants, um_per_log_light
from appliance.analysis.nirs.settings import NirsSettings
from appliance.analysis.nirs.short_channels import regress
from appliance.signals import Block, Light, LightChannel, Optics, Setup, sample_at
from appliance.simulation.sleeper import Sleeper
from appliance.storage.snirf_reader import open_snirf

BOARD = Optics(
    tuple(LightChannel(site, nm, 25.0) for nm in (730.0, 850.0) for site in ("Fp1", "Fp2")),
    rate_hz=50.0,
    saturation=2.0,
)
LEFT = [0, 2]
EDGE_S = 3
"""The tapping files have a transient at both ends, which no method is scored on."""


def pulsing(duration_s, rate_hz=50.0, bpm=66.0, seed=0):
    """Volts at the board's four channels: a pulse, slow waves and noise."""
    t = np.arange(round(duration_s * rate_hz)) / rate_hz
    phase = 2 * np.pi * bpm / 60 * t
    blood = 0.004 * (np.sin(phase) + 0.3 * np.sin(2 * phase)) + 0.002 * np.sin(0.6 * t)
    noise = np.random.default_rng(seed).normal(0, 2e-4, (4, len(t)))
    return 0.5 * np.exp(noise - np.outer([0.5, 0.5, 1, 1], blood))


def analyze(light, optics=BOARD, block_s=120.0, settings=None, channels=(), signals=()):
    """The live results and the output."""
    light = light if isinstance(light, Light) else Light(light)
    analyzer = build(Setup(channels, optics), settings or NirsSettings(), {"nirs"})
    results = []
    for index in range(int(light.lit.shape[1] / optics.rate_hz / block_s) + 1):

        def cut(values, rate_hz, start_s=index * block_s, stop_s=(index + 1) * block_s):
            span = slice(sample_at(start_s, rate_hz), sample_at(stop_s, rate_hz))
            return None if values is None else values[..., span]

        parts = (cut(part, optics.rate_hz) for part in vars(light).values())
        leads = tuple(cut(s, c.rate_hz) for s, c in zip(signals, channels, strict=True))
        results += analyzer.feed(Block(leads, Light(*parts)))
    output = analyzer.finish()
    return results + output.results, output


def column(output, name):
    """A column of the hemoglobin table as sites by seconds."""
    table = output.tables["hemoglobin"]
    return table[name].reshape(-1, len(set(table["site"]))).T


def live(results, name):
    rows = [result.fields[name] for result in results if result.topic == "hemoglobin"]
    return np.array(rows, dtype=float).T


def load(path, **options):
    recording = open_snirf(path, **options)
    return recording, recording.read(0, recording.duration_s).light.lit


def per_second(values, rate_hz):
    second = np.floor(np.arange(values.shape[1]) / rate_hz + 1e-9)
    whole = range(int(values.shape[1] / rate_hz))
    return np.array([values[:, second == index].mean(axis=1) for index in whole]).T


def mne_hemoglobin(path, optics, lit=None, tddr=False):
    """MNE's HbO and HbR in µM, at a path-length factor of 6, as our sites by seconds."""
    import mne
    from mne.preprocessing import nirs

    with mne.use_log_level("error"):
        raw = mne.io.read_raw_snirf(path, preload=True)
        if lit is not None:
            raw[[f"{c.site} {c.wavelength_nm:g}" for c in optics.channels], :] = lit
        density = nirs.optical_density(raw)
        hemoglobin = nirs.beer_lambert_law(nirs.tddr(density) if tddr else density, ppf=6.0)
    sites = dict.fromkeys(channel.site for channel in optics.channels)
    return [
        per_second(1e6 * hemoglobin.get_data([f"{site} {kind}" for site in sites]), optics.rate_hz)
        for kind in ("hbo", "hbr")
    ]


def error_um(estimate, truth):
    """Each site's RMS difference, apart from a constant."""
    return np.nanstd((estimate - truth)[:, EDGE_S:-EDGE_S], axis=1)


def steps_and_spikes(
    shape, rate_hz, seed, step=0.08, spike=0.15, rise_s=0.0, width_s=0.3, together=False, tail=False
):
    """Six steps and six spikes in ln intensity, of normal sizes, at the same times everywhere."""
    rng = np.random.default_rng(seed)
    t = np.arange(shape[1]) / rate_hz

    def sizes(deviation):
        drawn = rng.normal(0, deviation, (shape[0], 1))
        return np.repeat(drawn[::2], 2, axis=0) if together else drawn

    motion = np.zeros(shape)
    for step_s, spike_s in rng.uniform(10, t[-1] - 10, (6, 2)):
        motion += sizes(step) * np.clip((t - step_s) / max(rise_s, 1e-9), 0, 1)
        widths = (t - spike_s) / width_s
        form = np.exp(-np.abs(widths)) * (widths >= 0) if tail else np.exp(-0.5 * widths**2)
        motion += sizes(spike) * form
    return motion


def real_motion(shape, rate_hz, seed, data):
    """Six of the roughest 8 s of the neuro recordings. Each leaves the step that it left there."""
    rng = np.random.default_rng(seed)
    t = np.arange(shape[1]) / rate_hz
    cuts = []
    for path in sorted(data.glob("fnirs/s?_neuro_*.snirf")):
        recording, lit = load(path, length_unit="cm")
        length = round(8 * recording.setup.optics.rate_hz)
        pieces = lit[:, : lit.shape[1] // length * length].reshape(len(lit) // 2, 2, -1, length)
        pieces = pieces.transpose(0, 2, 1, 3).reshape(-1, 2, length)
        pieces = np.log(pieces[(pieces > 0.02).all(axis=(1, 2))])
        roughness = np.abs(np.diff(pieces)).max(axis=(1, 2))
        cuts += list(pieces[roughness > np.quantile(roughness, 0.85)])
    motion = np.zeros(shape)
    for onset_s in rng.uniform(10, t[-1] - 20, 6):
        for row in range(0, shape[0], 2):
            cut = cuts[rng.integers(len(cuts))]
            for offset, trace in enumerate(cut):
                times_s = onset_s + np.linspace(0, 8, len(trace))
                motion[row + offset] += np.interp(t, times_s, trace - trace[0])
    return motion


REAL = "real motion"
SHAPES = {
    "steps and spikes": {},
    "a quarter the size": {"step": 0.02, "spike": 0.04},
    "three times the size": {"step": 0.24, "spike": 0.45},
    "the same at both wavelengths": {"together": True},
    "steps over 2 s, spikes 2 s wide": {"rise_s": 2.0, "width_s": 0.85},
    "steps over 5 s, spikes with a 2 s tail": {"rise_s": 5.0, "width_s": 2.0, "tail": True},
}


def tapping_response(hbo, marks):
    """Sites by seconds from the mark: the mean over the marks, less the 3 s before."""
    onsets = [round(mark.onset_s) for mark in marks if 6 <= mark.onset_s < hbo.shape[1] - 20]
    mean = np.mean([hbo[:, onset - 3 : onset + 16] for onset in onsets], axis=0)
    return mean[:, 3:] - mean[:, :3].mean(axis=1, keepdims=True)


def synthetic_night(seed, hours=8.0, turns=30, rate_hz=10.0, **options):
    """The stages, light, optics and true HbO by second. Up to half of the turns are on waking."""
    optics, duration_s = Optics(BOARD.channels, rate_hz), round(hours * 3600)
    rng = np.random.default_rng(seed)
    stages = Sleeper(Setup(), seed).hypnogram(duration_s // 30)
    waking = [i for i in range(1, len(stages)) if stages[i] == "W" != stages[i - 1]]
    epochs = [*rng.permutation(waking)[: turns // 2], *rng.permutation(len(stages))][:turns]
    turns_s = (30 * np.array(epochs) + rng.uniform(0, 10, turns)).tolist()
    sleeper = Sleeper(Setup(optics=optics), seed, turns_s=turns_s, led_drift=0.05, **options)
    lit = sleeper.next(duration_s).light.lit
    truth = sleeper.truth.hbo_um.reshape(2, duration_s, -1).mean(axis=2)
    return stages, lit * np.exp(rng.normal(0, 2e-4, lit.shape)), optics, truth


def stage_changes(hbo, stages):
    """The plain mean of both sites in light, deep and REM sleep, less that awake."""
    epochs = hbo.mean(axis=0).reshape(-1, 30).mean(axis=1)
    groups = (["W"], ["N1", "N2"], ["N3", "N4"], ["R"])
    means = np.array([epochs[np.isin(stages, group)].mean() for group in groups])
    return means[1:] - means[0]


def response_kept(hbo, untouched, marks):
    """The slope of one block average on the other, over all sites."""
    after, before = tapping_response(hbo, marks), tapping_response(untouched, marks)
    return (after * before).sum() / (before**2).sum()


def repair_errors(path, shape, seed):
    """With motion added to a file: the mean error of HbO live, in the morning and after TDDR."""
    recording, lit = load(path)
    optics = recording.setup.optics
    if shape == REAL:
        motion = real_motion(lit.shape, optics.rate_hz, seed, path.parents[1])
    else:
        motion = steps_and_spikes(lit.shape, optics.rate_hz, seed, **SHAPES[shape])
    results, output = analyze(lit * np.exp(motion), optics)
    tddr = mne_hemoglobin(path, optics, lit * np.exp(motion), tddr=True)[0]
    repaired = live(results, "hbo_clean_um"), column(output, "hbo_clean_um"), tddr
    truth = mne_hemoglobin(path, optics)[0]
    return [error_um(hbo, truth).mean() for hbo in repaired]


def pause_responses(time_s, onsets_s, sizes_um):
    """HbO after pauses in breathing: it falls for 25 s, overshoots within 6 s and settles in 15."""
    knots_s, levels = np.array([0, 25, 31, 46]), np.array([0, -1, 0.4, 0])
    pauses = zip(onsets_s, sizes_um, strict=True)
    return sum(size * np.interp(time_s - onset_s, knots_s, levels) for onset_s, size in pauses)


def with_blood(lit, optics, hbo_um, hbr_per_hbo=-0.5):
    """The light after a change of hemoglobin at every site."""
    factors = {
        row: factor
        for site in optical_constants(optics, NirsSettings()).sites
        for row, factor in zip(site.rows, site.dpf, strict=True)
    }
    per_um = [
        np.dot(extinction(c.wavelength_nm), [1, hbr_per_hbo]) * c.distance_mm * factors[row] * 1e-7
        for row, c in enumerate(optics.channels)
    ]
    return lit * 10 ** -np.outer(per_um, hbo_um)


def pause_errors(path, size_um, seed, hbr_per_hbo=-0.5):
    """With responses added to a file: the mean error of HbO over their SD, live and in the morning.

    First in what repair leaves of the responses, then against the file before any repair; last,
    the first pair at the median site.
    """
    recording, lit = load(path)
    optics = recording.setup.optics
    onsets_s = np.arange(20, recording.duration_s - 60, 70)
    onsets_s += np.random.default_rng(seed).uniform(0, 15, len(onsets_s))
    time_s = np.arange(lit.shape[1]) / optics.rate_hz
    hbo_um = pause_responses(time_s, onsets_s, [size_um] * len(onsets_s))
    plain, added = (
        analyze(lit, optics),
        analyze(with_blood(lit, optics, hbo_um, hbr_per_hbo), optics),
    )
    before, after = (
        np.array([live(results, "hbo_clean_um"), column(output, "hbo_clean_um")])
        for results, output in (plain, added)
    )
    truth = per_second(hbo_um[None], optics.rate_hz)
    errors = [error_um(trace, truth) for trace in after - before]
    errors += [error_um(trace, column(added[1], "hbo_um")) for trace in after]
    return np.r_[np.mean(errors, axis=1), np.median(errors[:2], axis=1)] / truth.std()


def mne_density(path):
    import mne

    return mne.preprocessing.nirs.optical_density(mne.io.read_raw_snirf(path, preload=True))


def mne_nirs_fir(path, sites, lags_s):
    """MNE-NIRS's FIR model of HbO at 1 Hz, with AR(1) noise and cosine drifts: sites by lags."""
    import mne
    from mne_nirs.experimental_design import make_first_level_design_matrix
    from mne_nirs.statistics import run_glm

    recording, _ = load(path)
    with mne.use_log_level("error"):
        raw = mne.preprocessing.nirs.beer_lambert_law(mne_density(path), ppf=6.0)
        raw.pick([f"{site} hbo" for site in sites])
        values = per_second(raw.get_data(), raw.info["sfreq"])
        seconds = mne.io.RawArray(values, raw.copy().resample(1.0).info)
        onsets_s = np.rint([mark.onset_s for mark in recording.marks]) + lags_s[0]
        seconds.set_annotations(mne.Annotations(onsets_s, 1.0, "tap"))
        delays = list(range(len(lags_s)))
        design = make_first_level_design_matrix(
            seconds, hrf_model="fir", stim_dur=1.0, fir_delays=delays, high_pass=0.01
        )
        fitted = run_glm(seconds, design).data
    columns = [list(design).index(f"tap_delay_{lag}") for lag in delays]
    return 1e6 * np.array([fitted[f"{site} hbo"].theta[columns, 0] for site in sites])


def fir_agreement(path):
    """Our response of raw HbO at the long sites, and MNE-NIRS's: r, and the slope of ours on it."""
    recording, lit = load(path)
    optics = recording.setup.optics
    distances_mm = {channel.site: channel.distance_mm for channel in optics.channels}
    traces = zip(distances_mm, column(analyze(lit, optics)[1], "hbo_um"), strict=True)
    series = {site: hbo.astype(float) for site, hbo in traces if distances_mm[site] > 15}
    onsets_s = {"tap": np.array([mark.onset_s for mark in recording.marks])}
    ours = np.array([r.mean for r in event_responses(series, onsets_s, before_s=3, after_s=15)])
    theirs = mne_nirs_fir(path, series, range(-3, 15))
    theirs -= theirs[:, :3].mean(axis=1, keepdims=True)
    return np.corrcoef(ours.ravel(), theirs.ravel())[0, 1], np.polyfit(theirs.flat, ours.flat, 1)[0]


def short_channel_agreement(path):
    """By long site, how our regression of the unrepaired light correlates with MNE-NIRS's in HbO.

    MNE-NIRS takes the short site's first wavelength for both of the long one's, so the first row
    gives it one wavelength at a time, and the second calls it as it is. The third is the share of
    HbO's variance that ours leaves in the table.
    """
    import mne
    from mne_nirs.signal_enhancement import short_channel_regression

    recording, lit = load(path)
    optics = recording.setup.optics
    output = analyze(lit, optics)[1]
    used = output.summary["hemoglobin"]["short_channels"]
    constants = optical_constants(optics, NirsSettings())
    sites = [site.site for site in constants.sites]
    rows = {site.site: site.rows for site in constants.sites}
    level, weights = per_second(np.log(lit), optics.rate_hz), um_per_log_light(constants)
    ours = [
        weights[sites.index(site), 0]
        @ regress(level[rows[site]], np.mean([level[rows[s]] for s in shorts], axis=0))
        for site, shorts in used.items()
    ]
    found = []
    with mne.use_log_level("error"):
        density = mne_density(path)
        density.apply_function(lambda row: row - row.mean())
        apart = density.copy()
        for nm in {channel.wavelength_nm for channel in optics.channels}:
            names = [f"{site} {nm:g}" for site in sites]
            apart[names, :] = short_channel_regression(density.copy().pick(names)).get_data(names)
        for peer in (apart, short_channel_regression(density)):
            hbo = mne.preprocessing.nirs.beer_lambert_law(peer, ppf=6.0)
            theirs = per_second(hbo.get_data([f"{site} hbo" for site in used]), optics.rate_hz)
            found.append([np.corrcoef(*pair)[0, 1] for pair in zip(ours, theirs, strict=True)])
    long = [sites.index(site) for site in used]
    after, before = (column(output, name)[long] for name in ("hbo_regressed_um", "hbo_clean_um"))
    return np.array([*found, np.nanvar(after, axis=1) / np.nanvar(before, axis=1)])
