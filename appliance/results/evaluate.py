"""Agreement of sleep stages with an expert's: of two hypnograms, or over a folder of recordings."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import msgspec
import numpy as np

from appliance.analysis.pipeline import Pipeline
from appliance.analysis.registry import AnalysisSettings
from appliance.analysis.staging.agreement import Agreement as Agreement
from appliance.analysis.staging.agreement import Calibration, Interval, confusion_of, intervals
from appliance.results.inputs import (
    AS_LABELED,
    DEFAULT_OBSERVER,
    USUAL_FORMAT,
    HypnogramFormat,
    Observer,
    ReadOptions,
    as_stages,
    fitted_hypnogram,
    open_input,
    tell_of,
)
from appliance.results.polarity import settled, with_polarity
from appliance.schema.staging import StageColumns, StagingSection
from appliance.signals import EPOCH_S, InputError, Kind, Recording, Stage
from appliance.storage.datasets import Pair, find_pairs
from appliance.storage.hypnograms import Hypnogram

_NO_SLEEP = (Stage.W, Stage.UNKNOWN)
# Wake is easy. With hours of it around the night, the figures flatter any stager.
_LONG_WAKE_EPOCHS = 4 * 3600 // EPOCH_S

T = TypeVar("T")


class PooledAgreement(Agreement, frozen=True):
    """The agreement over all epochs of several nights."""

    median_night_kappa: float | None
    kappa_interval: Interval | None = None
    """The 95 % interval, by resampling whole nights. One night has none."""
    accuracy_interval: Interval | None = None


class ByStager(NamedTuple, Generic[T]):
    """One value for each of our three stagings: live, after the night, and by rules alone."""

    live: T
    final: T
    rule: T


class Evaluation(msgspec.Struct, frozen=True):
    """The agreement over a folder. Recordings are named by their path within it."""

    pooled: ByStager[PooledAgreement]
    nights: dict[str, ByStager[Agreement]]
    without_hypnogram: list[str]
    failed: dict[str, str]
    """Why each could not be scored."""
    calibration: Calibration | None = None
    """Of the final stages' confidence, over all nights."""
    models: list[str] = msgspec.field(default_factory=list)

    def __repr__(self) -> str:
        return f"<Evaluation: {len(self.nights)} scored, {len(self.failed)} failed>"


def evaluate(expert: Iterable[str], stages: Iterable[str]) -> Agreement:
    """Compare two hypnograms, epoch by epoch.

    N4 counts as N3. Epochs that the expert left as `?` are skipped; a `?` in `stages` is an error.

    Parameters
    ----------
    expert, stages : iterable of str
        One of W, N1, N2, N3, N4, R or ? for each epoch. WAKE and REM are understood too.

    Returns
    -------
    Agreement
        Accuracy, Cohen's kappa, each stage's F1 and the confusion matrix.

    Examples
    --------
    >>> evaluate(["W", "N2", "N2", "R"], ["W", "N2", "N3", "R"]).accuracy
    0.75
    """
    truth, found = as_stages(expert), as_stages(stages)
    if len(truth) != len(found):
        raise InputError(
            f"the expert has {len(truth)} epochs and the other hypnogram {len(found)}; "
            "cut both to the same span"
        )
    return Agreement.of(confusion_of(truth, found))


def evaluate_folder(
    folder: Path | str,
    *,
    trim_wake_min: float | None = None,
    settings: AnalysisSettings | None = None,
    reading: ReadOptions = AS_LABELED,
    hypnogram_format: HypnogramFormat = USUAL_FORMAT,
    observer: Observer = DEFAULT_OBSERVER,
) -> Evaluation:
    """Stage every recording in a folder, and compare with the hypnogram that goes with it.

    Parameters
    ----------
    folder : path
        Holds NAME.edf beside NAME.hypnogram.txt, or Sleep-EDF or HMC as downloaded.
    trim_wake_min : float, optional
        Count only this many minutes before the expert's first sleep and after the last.
    settings, reading, hypnogram_format, observer : optional
        How to analyze, how to read the files, and who is told of warnings and progress.

    Returns
    -------
    Evaluation
        Pooled and by night. If no recording can be scored, `InputError` is raised instead.

    Examples
    --------
    >>> evaluate_folder("sleep-cassette", trim_wake_min=30).pooled.final.kappa  # doctest: +SKIP
    """
    if trim_wake_min is not None and not 0 <= trim_wake_min < math.inf:
        raise InputError(f"trim_wake_min is {trim_wake_min:g}; give 0 or more minutes")
    settings = with_polarity(settings or AnalysisSettings(), reading.polarity)
    reading = msgspec.structs.replace(reading, polarity=None)
    pairs = find_pairs(Path(folder))
    nights: dict[str, ByStager[Agreement]] = {}
    counted: list[tuple[list[Stage], StageColumns]] = []
    models: list[str] = []
    unscored: list[str] = []
    failed: dict[str, str] = {}
    for number, pair in enumerate(pairs, 1):
        path, name = pair.recording, str(pair.recording.relative_to(folder))
        if not pair.hypnograms and not _holds_stages(path, hypnogram_format):
            unscored.append(name)
            continue
        try:
            recording = open_input(path, reading, observer)
            if not recording.setup.indices(Kind.EEG):
                raise InputError(f"{path}: it has no EEG to stage; name a channel with --eeg")
            hypnogram = _expert_scoring(pair, recording, hypnogram_format, observer)
            expert = hypnogram.stages
            span = _counted_span(path, expert, trim_wake_min, observer)
            label = f"Night {number} of {len(pairs)}"
            epochs, models = _stage(path, recording, settings, observer, label)
            hypnogram.check_against(list(epochs.stage))
        except InputError as error:
            failed[name] = str(error)
            continue
        counted.append((expert[span], epochs.select(span)))
        ours = (list(epochs.live_stage), list(epochs.stage), list(epochs.rule_stage))
        nights[name] = ByStager(
            *(Agreement.of(confusion_of(expert[span], stages[span])) for stages in ours)
        )
    if not nights:
        raise InputError(
            next(iter(failed.values()), None)
            or f"{folder}: no recording here has a hypnogram; put NAME.hypnogram.txt "
            "beside each NAME.edf, or give a Sleep-EDF or HMC folder"
        )
    pooled = ByStager(*map(_pooled, zip(*nights.values(), strict=True)))
    return Evaluation(pooled, nights, unscored, failed, Calibration.of(counted), models)


def _pooled(nights: Sequence[Agreement]) -> PooledAgreement:
    whole = Agreement.of(np.sum([night.confusion for night in nights], axis=0))
    kappas = [night.kappa for night in nights if night.kappa is not None]
    median = statistics.median(kappas) if kappas else None
    return PooledAgreement(
        whole.epochs,
        whole.accuracy,
        whole.kappa,
        whole.f1,
        whole.confusion,
        median,
        *intervals(np.array([night.confusion for night in nights])),
    )


def _holds_stages(path: Path, form: HypnogramFormat) -> bool:
    try:
        return bool(set(fitted_hypnogram(path, None, form).stages) - {Stage.UNKNOWN})
    except InputError:
        return False


def _expert_scoring(
    pair: Pair, recording: Recording, form: HypnogramFormat, observer: Observer
) -> Hypnogram:
    """From the first hypnogram that can be read, or else the recording's own annotations."""
    errors = []
    for path in pair.hypnograms or (pair.recording,):
        try:
            hypnogram = fitted_hypnogram(path, recording, form)
        except InputError as error:
            errors.append(error)
            continue
        if set(hypnogram.stages) - {Stage.UNKNOWN}:
            return tell_of(hypnogram, observer)
        errors.append(InputError(f"{path}: it scores no epoch of the recording; check the pair"))
    raise errors[0]


def _counted_span(
    path: Path, expert: list[Stage], margin_min: float | None, observer: Observer
) -> slice:
    asleep = [epoch for epoch, stage in enumerate(expert) if stage not in _NO_SLEEP]
    if asleep and margin_min is not None:
        margin = math.ceil(margin_min * 60 / EPOCH_S)
        return slice(max(0, asleep[0] - margin), asleep[-1] + 1 + margin)
    if asleep and (expert[: asleep[0]] + expert[asleep[-1] :]).count(Stage.W) > _LONG_WAKE_EPOCHS:
        observer.warn(f"{path.name}: hours of wake are counted; papers use --trim-wake 30")
    return slice(None)


def _stage(
    path: Path, recording: Recording, settings: AnalysisSettings, observer: Observer, label: str
) -> tuple[StageColumns, list[str]]:
    """The whole recording is staged, as it would be with no hypnogram at hand."""
    parts, end_s = ("stages", "events"), recording.duration_s
    settings, found = settled(settings, recording, parts)
    for line in found:
        observer.warn(f"{path.name}: {line}")
    pipeline = Pipeline(recording.setup, settings, parts, recording.read, strict=True)
    with observer.progress(label) as progress:
        while behind_s := pipeline.behind_s(end_s):
            progress(1 - behind_s / end_s)
            list(pipeline.step(end_s))
        outputs, _ = pipeline.finish()
    if losses := pipeline.losses(outputs):
        raise InputError(f"{path}: {losses[0]}")
    (output,) = outputs.values()
    for warning in output.warnings:
        observer.warn(f"{path.name}: {warning}")
    section = StagingSection.read(output.summary) or StagingSection()
    return StageColumns.read(output.tables), section.models or []
