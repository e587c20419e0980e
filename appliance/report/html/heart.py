"""The report's sections on the heart by stage, and on breathing and the relaxation indices."""

from __future__ import annotations

from collections.abc import Mapping

from appliance.report.html import formatting
from appliance.report.html.formatting import STAGES, duration, number, p_value, percent
from appliance.report.html.markup import Content, Html, block, folded, note, section, table, tag
from appliance.report.html.sleep import DEEP_NAME
from appliance.schema.heart import (
    FeatureSpread,
    HeartSection,
    HeartSleepSection,
    HeartStageTotals,
    HrvFeatures,
    StageHrv,
    WakeAgreement,
)
from appliance.schema.respiration import BreathSection, CalmSection

# Each feature's label and decimals.
_FEATURES = HrvFeatures(
    mean_ms=("Mean interval, ms", 0),
    sdnn_ms=("SDNN, ms", 0),
    rmssd_ms=("RMSSD, ms", 0),
    nn50=("NN50", 0),
    pnn50=("pNN50, %", 1),
    lf_hf=("LF/HF", 2),
    tf_ms2=("Total power, ms²", 0),
    hf_n=("HF, normalized", 0),
    lf_n=("LF, normalized", 0),
)
_GROUPINGS = ("r: wake, sleep", "r: wake, light, deep", "r: with REM", "r: six stages")
# By the names that a `CalmCorrelation` has for them.
_CALM_NAMES = {
    "equivalence_pct": "Equivalence ratio",
    "weighted_sum": "Weighted sum",
    "weighted_sum_z": "Weighted sum, standardized",
    "alpha_rate": "α-rate",
    "ssr": "Stable-state ratio",
}
_SOURCES = {
    "ecg": "the ECG",
    "optical": "the optical pulse",
    "table": "a table of beat times",
    "belt": "the belt",
}


def _source(source: str | None) -> str:
    return _SOURCES.get(source or "", "more than one sensor")


def rhythm(summary: Mapping[str, object]) -> Html | None:
    """The section on the heart, or None if no heart rate was found."""
    heart, by_sleep = HeartSection.read(summary), HeartSleepSection.read(summary)
    if not heart or heart.mean_bpm is None:
        return None
    overview = (
        f"{formatting.counted(heart.beats, 'beat')} from {_source(heart.source)}, "
        f"{number(heart.mean_bpm, 1)} a minute on average."
    )
    if heart.lowest_bpm is not None:
        overview += f" The slowest 5 minutes had {number(heart.lowest_bpm, 1)} a minute."
    return section(
        "heart",
        "Heart",
        tag("p", overview),
        _variability(heart, by_sleep),
        _heart_stage(heart.heart_stage, by_sleep.heart_stage if by_sleep else None),
    )


def papers_tables(summary: Mapping[str, object]) -> Content:
    """The tables that repeat the source papers' analyses, folded away."""
    heart, by_sleep = HeartSection.read(summary), HeartSleepSection.read(summary)
    indices, windows = CalmSection.read(summary), None
    if heart and by_sleep and by_sleep.paper_by_stage:
        windows = block(
            "Five-minute windows by their last epoch",
            _feature_table(heart, {STAGES[s]: hrv for s, hrv in by_sleep.paper_by_stage.items()}),
            note("A window counts for the stage that it ends in, so this table mixes stages."),
        )
    return (
        folded("Heart rate variability and sleep (Lee & Yoo 2018)", windows, _relations(by_sleep)),
        folded("The indices of calm against the EEG", _correlations(indices) if indices else None),
    )


def _feature_table(heart: HeartSection, stages: Mapping[str, StageHrv]) -> Html:
    def cell(feature: FeatureSpread | None, digits: int) -> Content:
        if feature is None:
            return formatting.UNKNOWN
        spread = feature.sd is not None and f"±{number(feature.sd, digits)}"
        return number(feature.mean, digits), " ", tag("small", spread or None)

    rows: list[list[Content]] = []
    for index, (label, digits) in enumerate(_FEATURES.values()):
        spreads = (cell(stage.values()[index], digits) for stage in stages.values())
        rows.append([label, number(heart.median.values()[index], digits), *spreads])
    columns = stages.values()
    rows.append(["LF, ms²", number(heart.median_lf_ms2), *(cell(s.lf_ms2, 0) for s in columns)])
    rows.append(["HF, ms²", number(heart.median_hf_ms2), *(cell(s.hf_ms2, 0) for s in columns)])
    if stages:
        rows.append(["Epochs", "", *(number(stage.epochs) for stage in columns)])
    return table(("Feature", "Median", *stages), rows)


def _variability(heart: HeartSection, by_sleep: HeartSleepSection | None) -> Html | None:
    if heart.median.mean_ms is None:
        return None
    names = STAGES | {"N3": DEEP_NAME}
    stages = {names[s]: hrv for s, hrv in by_sleep.by_aasm_stage.items()} if by_sleep else {}
    by_stage = (
        " Each stage has the mean ± SD of its own beats, in pieces of up to 5 minutes. Short bouts "
        f"have a lower SDNN, and under 2.5 minutes no spectrum. {DEEP_NAME} is the AASM's N3."
    )
    return block(
        "Variability by stage" if stages else "Variability",
        _feature_table(heart, stages),
        note(
            "The median is over 5-minute windows.",
            by_stage if stages else None,
            f" Of the intervals, {percent(heart.used_share)} were used; ectopic and doubtful "
            "ones are left out. SDNN is the spread of the intervals, RMSSD their change from beat "
            "to beat, and NN50 counts changes over 50 ms in 5 minutes. LF is 0.04–0.15 Hz and HF "
            "0.15–0.4 Hz.",
        ),
    )


def _relations(by_sleep: HeartSleepSection | None) -> Html | None:
    if not by_sleep or len(by_sleep.paper_by_stage) < 2:
        return None
    rows = [
        (
            label.partition(",")[0],
            *(
                number(value, 2)
                for value in (r.wake_sleep, r.wake_light_deep, r.wake_light_deep_rem, r.six_stages)
            ),
            percent(fit.accuracy),
            number(fit.kappa, 2),
        )
        for (label, _), r, fit in zip(
            _FEATURES.values(),
            by_sleep.correlation.values(),
            by_sleep.regression.values(),
            strict=True,
        )
    ]
    return block(
        "How each feature goes with sleep",
        table(("Feature", *_GROUPINGS, "Accuracy", "Kappa"), rows),
        note(
            "Correlation with the stages under four groupings. Accuracy and kappa are those of the "
            "feature's own wake/sleep regression, judged on the epochs that it was fitted to. "
            f"Always answering “asleep” has an accuracy of {percent(by_sleep.always_asleep)} "
            "and a kappa of 0."
        ),
    )


def _heart_stage(estimate: HeartStageTotals, agreement: WakeAgreement | None) -> Html | None:
    if not (estimate.sleep_min or estimate.wake_min):
        return None
    asleep, awake = duration(estimate.sleep_min), duration(estimate.wake_min)
    text = f"Asleep for {asleep} and awake for {awake}."
    if agreement and agreement.epochs:
        text += (
            f" This agrees with the stages in {percent(agreement.accuracy)} of the epochs "
            f"(kappa {number(agreement.kappa, 2)})."
        )
    badge = tag("span", "weaker estimate", class_="badge")
    return block(
        "Wake and sleep from the heart alone", tag("p", badge, " ", text), note(estimate.note)
    )


def calm(summary: Mapping[str, object]) -> Html | None:
    """The section on breathing, or None if no breathing rate was found."""
    breath, indices = BreathSection.read(summary), CalmSection.read(summary)
    if not breath or breath.rate_per_min is None:
        return None
    overview = (
        f"{formatting.counted(breath.breaths, 'breath')} from {_source(breath.source)}, "
        f"at a median of {number(breath.rate_per_min, 1)} a minute."
    )
    if breath.pauses:
        overview += (
            f" {formatting.counted(breath.pauses, 'pause')} of 10 s or more; the longest took "
            f"{number(breath.longest_pause_s, 0, 's')}. A pause is not a diagnosis."
        )
    elif breath.pauses is not None:
        overview += " No pause of 10 s or more was found."
    return section(
        "calm", "Breathing and calm", tag("p", overview), _indices(indices) if indices else None
    )


def _indices(indices: CalmSection) -> Html | None:
    minute = "Alpha's share of the EEG's power in the minute after a breath."
    halves = "Half the equivalence plus half the pulse-to-breath ratio."
    equal = "100 % if breathing in and out take equally long."
    means = (
        ("Equivalence ratio", indices.equivalence_pct, 1, "%", equal),
        ("Pulse-to-breath ratio", indices.pulse_ratio, 2, "", "Heartbeats in one breath."),
        ("Weighted sum", indices.weighted_sum, 1, "", halves),
        ("α-rate", indices.alpha_rate, 2, "", minute),
        (
            "Stable-state ratio",
            indices.ssr,
            2,
            "",
            "Alpha power over beta power in the same minute.",
        ),
    )
    rows = [
        (label, number(value, digits, unit), definition)
        for label, value, digits, unit, definition in means
        if value is not None
    ]
    if indices.even_share is not None:
        definition = "Four or more breaths in a row with an equivalence of 95 % or more."
        rows.append(("Even runs", number(indices.even_runs), definition))
    head = ("Index", "Value", "Definition")
    return block("Indices of calm", table(head, rows, "defined")) if rows else None


def _correlations(indices: CalmSection) -> Html | None:
    rows = [
        (
            f"{_CALM_NAMES[pair.breathing]} with {_CALM_NAMES[pair.eeg].lower()}",
            number(pair.r, 2),
            p_value(pair.p),
            number(pair.breaths),
        )
        for pair in indices.correlations
        if pair.r is not None
    ]
    if not rows:
        return None
    return block(
        "Breathing against the EEG",
        table(("Pair", "r", "p", "Breaths"), rows, "numbers wordy"),
        note(
            f"From {indices.eeg_channel}. p comes from shifting one series against the other, "
            "since neighboring minutes overlap. The indices were devised for rest while awake."
        ),
    )
