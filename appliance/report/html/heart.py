"""The heart by stage, and breathing with the indices of calm."""

from __future__ import annotations

from appliance.report.html import formatting
from appliance.report.html.formatting import STAGES, Figures, duration, number, p_value, percent
from appliance.report.html.markup import Content, Html, block, note, section, table, tag

# Each feature's label and decimals.
_FEATURES = {
    "mean_ms": ("Mean interval, ms", 0),
    "sdnn_ms": ("SDNN, ms", 0),
    "rmssd_ms": ("RMSSD, ms", 0),
    "nn50": ("NN50", 0),
    "pnn50": ("pNN50, %", 1),
    "lf_hf": ("LF/HF", 2),
    "tf_ms2": ("Total power, ms²", 0),
    "hf_n": ("HF, normalized", 0),
    "lf_n": ("LF, normalized", 0),
}
_GROUPINGS = {
    "wake_sleep": "r: wake, sleep",
    "wake_light_deep": "r: wake, light, deep",
    "wake_light_deep_rem": "r: with REM",
    "six_stages": "r: six stages",
}
# Each index's label, decimals, unit and definition.
_CALM = {
    "equivalence_pct": (
        "Equivalence ratio",
        1,
        "%",
        "100 % if breathing in and out take equally long.",
    ),
    "pulse_ratio": ("Pulse-to-breath ratio", 2, "", "Heartbeats in one breath."),
    "weighted_sum": (
        "Weighted sum",
        1,
        "",
        "Half the equivalence plus half the pulse-to-breath ratio.",
    ),
    "alpha_rate": (
        "α-rate",
        2,
        "",
        "Alpha's share of the EEG's power in the minute after a breath.",
    ),
    "ssr": ("Stable-state ratio", 2, "", "Alpha power over beta power in the same minute."),
}
_CALM_NAMES = {name: row[0] for name, row in _CALM.items()} | {
    "weighted_sum_z": "Weighted sum, standardized"
}


def rhythm(summary: Figures) -> Html | None:
    heart, by_sleep = summary.get("heart", {}), summary.get("heart_sleep", {})
    if heart.get("mean_bpm") is None:
        return None
    overview = (
        f"{formatting.counted(heart['beats'], 'beat')} from {formatting.source(heart)}, "
        f"{number(heart['mean_bpm'], 1)} a minute on average."
    )
    if heart["lowest_bpm"] is not None:
        overview += f" The slowest 5 minutes had {number(heart['lowest_bpm'], 1)} a minute."
    return section(
        "heart",
        "Heart",
        tag("p", overview),
        _variability(heart, by_sleep.get("by_stage", {})),
        _relations(by_sleep),
        _heart_stage(heart["heart_stage"], by_sleep.get("heart_stage")),
    )


def _variability(heart: Figures, by_stage: Figures) -> Html | None:
    if heart["median"]["mean_ms"] is None:
        return None

    def cell(feature: Figures, digits: int) -> Content:
        spread = feature["sd"] is not None and f"±{number(feature['sd'], digits)}"
        return number(feature["mean"], digits), " ", tag("small", spread or None)

    rows: list[list[Content]] = [
        [
            label,
            number(heart["median"][name], digits),
            *(cell(stage[name], digits) for stage in by_stage.values()),
        ]
        for name, (label, digits) in _FEATURES.items()
    ]
    if by_stage:
        rows.append(["Epochs", "", *(number(stage["epochs"]) for stage in by_stage.values())])
    return block(
        "Variability by stage" if by_stage else "Variability",
        table(("Feature", "Median", *(STAGES[stage] for stage in by_stage)), rows),
        note(
            "Over 5-minute windows",
            "; for each stage, the mean ± SD" if by_stage else None,
            f". Of the intervals, {percent(heart['used_share'])} were used; ectopic and doubtful "
            "ones are left out. SDNN is the spread of the intervals, RMSSD their change from beat "
            "to beat, and NN50 counts changes over 50 ms. LF is 0.04–0.15 Hz and HF 0.15–0.4 Hz.",
        ),
    )


def _relations(by_sleep: Figures) -> Html | None:
    if len(by_sleep.get("by_stage", ())) < 2:
        return None
    rows = [
        (
            label.partition(",")[0],
            *(number(by_sleep["correlation"][name][grouping], 2) for grouping in _GROUPINGS),
            percent(by_sleep["regression"][name]["accuracy"]),
            number(by_sleep["regression"][name]["kappa"], 2),
        )
        for name, (label, _) in _FEATURES.items()
    ]
    return block(
        "How each feature goes with sleep",
        table(("Feature", *_GROUPINGS.values(), "Accuracy", "Kappa"), rows),
        note(
            "Correlation with the stages under four groupings. Accuracy and kappa are those of the "
            "feature's own wake/sleep regression, judged on the epochs that it was fitted to. "
            f"Always answering “asleep” has an accuracy of {percent(by_sleep['always_asleep'])} "
            "and a kappa of 0."
        ),
    )


def _heart_stage(estimate: Figures | None, agreement: Figures | None) -> Html | None:
    if not estimate or not (estimate["sleep_min"] or estimate["wake_min"]):
        return None
    asleep, awake = duration(estimate["sleep_min"]), duration(estimate["wake_min"])
    text = f"Asleep for {asleep} and awake for {awake}."
    if agreement and agreement["epochs"]:
        text += (
            f" This agrees with the stages in {percent(agreement['accuracy'])} of the epochs "
            f"(kappa {number(agreement['kappa'], 2)})."
        )
    badge = tag("span", "weaker estimate", class_="badge")
    return block(
        "Wake and sleep from the heart alone", tag("p", badge, " ", text), note(estimate["note"])
    )


def calm(summary: Figures) -> Html | None:
    breath, indices = summary.get("breath", {}), summary.get("calm", {})
    if breath.get("rate_per_min") is None:
        return None
    overview = (
        f"{formatting.counted(breath['breaths'], 'breath')} from {formatting.source(breath)}, "
        f"at a median of {number(breath['rate_per_min'], 1)} a minute."
    )
    if breath["pauses"]:
        overview += (
            f" {formatting.counted(breath['pauses'], 'pause')} of 10 s or more; the longest took "
            f"{number(breath['longest_pause_s'], 0, 's')}. A pause is not a diagnosis."
        )
    elif breath["pauses"] is not None:
        overview += " No pause of 10 s or more was found."
    return section(
        "calm", "Breathing and calm", tag("p", overview), _indices(indices), _correlations(indices)
    )


def _indices(indices: Figures) -> Html | None:
    rows = [
        (label, number(indices[name], digits, unit), definition)
        for name, (label, digits, unit, definition) in _CALM.items()
        if indices.get(name) is not None
    ]
    if indices.get("even_share") is not None:
        definition = "Four or more breaths in a row with an equivalence of 95 % or more."
        rows.append(("Even runs", number(indices["even_runs"]), definition))
    head = ("Index", "Value", "Definition")
    return block("Indices of calm", table(head, rows, "defined")) if rows else None


def _correlations(indices: Figures) -> Html | None:
    rows = [
        (
            f"{_CALM_NAMES[pair['breathing']]} with {_CALM_NAMES[pair['eeg']].lower()}",
            number(pair["r"], 2),
            p_value(pair["p"]),
            number(pair["breaths"]),
        )
        for pair in indices.get("correlations", ())
        if pair["r"] is not None
    ]
    if not rows:
        return None
    return block(
        "Breathing against the EEG",
        table(("Pair", "r", "p", "Breaths"), rows, "numbers wordy"),
        note(
            f"From {indices['eeg_channel']}. p comes from shifting one series against the other, "
            "since neighboring minutes overlap. The indices were devised for rest while awake."
        ),
    )
