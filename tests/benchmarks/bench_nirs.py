"""Hemoglobin beside MNE: speed, agreement, motion repair, and what a synthetic night gives back."""

import numpy as np

from appliance.analysis.nirs.analyzer import build
from appliance.analysis.nirs.by_stage import hemoglobin_by_stage
from appliance.analysis.nirs.settings import NirsSettings
from appliance.analysis.protocols.evaluate import evaluate_blocks
from appliance.schema.hemoglobin import HemoglobinColumns
from appliance.signals import Block, Light, Setup
from tests.analysis.nirs import probes
from tests.benchmarks.table import Row, cpu_seconds, show
from tests.recordings import DATA

NIGHTS = range(10, 20)


def rows():
    tapping = sorted(DATA.glob("fnirs/tapping_*.snirf"))
    return [
        *speed(),
        *nights(),
        *([*untouched(tapping), *motion(tapping), *pauses(tapping)] if tapping else []),
    ]


def speed():
    import mne
    from mne.preprocessing import nirs

    _, lit, optics, _ = probes.synthetic_night(0, rate_hz=50.0)
    names = [f"S{site}_D{site} {nm}" for nm in (730, 850) for site in (1, 2)]
    info = mne.create_info(names, optics.rate_hz, "fnirs_cw_amplitude")
    for row, channel in enumerate(info["chs"]):
        channel["loc"][:10] = [
            0.0125,
            row % 2,
            0,
            0,
            row % 2,
            0,
            0.025,
            row % 2,
            0,
            names[row][-3:],
        ]
    raw = mne.io.RawArray(lit, info, verbose="error")

    def peer():
        with mne.use_log_level("error"):
            nirs.beer_lambert_law(nirs.tddr(nirs.optical_density(raw)))

    def ours():
        analyzer = build(Setup(optics=optics), NirsSettings())
        for piece in np.split(lit, 240, axis=1):
            analyzer.feed(Block(light=Light(piece)))
        analyzer.finish()

    # In turns, so that a change in the machine's load falls on both.
    ours_s, peer_s = np.min([(cpu_seconds(ours, 1), cpu_seconds(peer, 1)) for _ in range(5)], 0)
    live_s = cpu_seconds(lambda: probes.analyze(lit[:, : 600 * 50], optics, block_s=1.0))
    return [
        Row(
            "Hemoglobin, 8 h of two sites at 50 Hz, CPU",
            f"{ours_s:.2f} s",
            f"MNE {peer_s:.2f} s",
            "no slower",
            ours_s <= peer_s,
        ),
        Row("Hemoglobin live, share of a core", f"{live_s / 600:.2%}"),
    ]


def nights():
    errors, plain_errors, found = [], [], 0
    for seed in NIGHTS:
        stages, lit, optics, truth = probes.synthetic_night(seed)
        output = probes.analyze(lit, optics)[1]
        expected = probes.stage_changes(truth, stages)
        hbo = (
            hemoglobin_by_stage(HemoglobinColumns.read(output.tables), stages)
            .sites["all"]
            .groups.hbo
        )
        fitted = [hbo.levels[group].change_um for group in ("light", "deep", "rem")]
        means = probes.stage_changes(probes.column(output, "hbo_clean_um"), stages)
        errors.append(np.abs(fitted / expected - 1))
        plain_errors.append(np.abs(means / expected - 1))
        stages, lit, optics, _ = probes.synthetic_night(seed, stage_effect=0)
        section = hemoglobin_by_stage(
            HemoglobinColumns.read(probes.analyze(lit, optics)[1].tables), stages
        )
        found += section.sites["all"].groups.hbo.differs
    return [
        *(
            Row(
                f"Error of {group} less wake, {len(NIGHTS)} synthetic nights: mean, worst",
                f"{fitted.mean():.0%}, {fitted.max():.0%}",
                f"plain means {plain.mean():.0%}, {plain.max():.0%}",
                "20 %",
                fitted.max() <= 0.2,
            )
            for group, fitted, plain in zip(
                ("light", "deep", "REM"), np.array(errors).T, np.array(plain_errors).T, strict=True
            )
        ),
        Row(
            "Synthetic nights without a stage effect that show one", str(found), "", "0", not found
        ),
    ]


def untouched(paths):
    differences, kept, responding = [], [], []
    for path in paths:
        recording, lit = probes.load(path)
        output = probes.analyze(lit, recording.setup.optics)[1]
        peers = probes.mne_hemoglobin(path, recording.setup.optics)
        for name, peer in zip(("hbo_um", "hbr_um"), peers, strict=True):
            differences += list(np.nanstd(probes.column(output, name) - peer, 1) / peer.std(1))
        tddr = probes.mne_hemoglobin(path, recording.setup.optics, tddr=True)[0]
        repaired = (probes.column(output, "hbo_clean_um"), tddr)
        kept.append([probes.response_kept(hbo, peers[0], recording.marks) for hbo in repaired])
        sites = evaluate_blocks(HemoglobinColumns.read(output.tables), recording.marks).sites
        responding.append(sum(site.responds for site in sites.values()))
    worst, (ours, tddr) = max(differences), np.min(kept, axis=0)
    return [
        Row("Difference from MNE, worst tapping site", f"{worst:.2%}", "", "1 %", worst < 0.01),
        Row(
            "Tapping response kept, worst file",
            f"{ours:.0%}",
            f"TDDR {tddr:.0%}",
            "90 %",
            ours > 0.9,
        ),
        Row("Sites of 51 that respond to tapping, by file", ", ".join(map(str, responding))),
    ]


def motion(paths):
    rows = []
    for shape in [*probes.SHAPES, probes.REAL]:
        errors = np.array(
            [probes.repair_errors(path, shape, seed) for seed, path in enumerate(paths, start=100)]
        )
        (live, morning, tddr), worst = errors.mean(axis=0), max(errors[:, 1] / errors[:, 2])
        rows.append(
            Row(
                f"HbO error after repair: {shape}",
                f"{morning:.2f} µM, at worst {worst:.2f} of TDDR's; live {live:.2f} µM",
                f"TDDR {tddr:.2f} µM",
                "25 % less; no file worse",
                morning <= 0.75 * tddr and worst <= 1,
            )
        )
    return rows


def pauses(paths):
    rows = []
    for size_um in (2, 4, 6):
        errors = np.array([probes.pause_errors(path, size_um, seed=size_um) for path in paths])
        live, morning, live_in_all, morning_in_all, live_median, median = errors.mean(axis=0)
        rows.append(
            Row(
                f"Error of {size_um} µM responses to pauses after repair, over their SD",
                f"{morning:.0%}, live {live:.0%}; at the median site {median:.0%}, "
                f"live {live_median:.0%}; with the repair of the files' own motion "
                f"{morning_in_all:.0%}, live {live_in_all:.0%}",
                "",
                "20 %",
                max(live, morning) < 0.2,
            )
        )
    return rows


if __name__ == "__main__":
    show(rows())
