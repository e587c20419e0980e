"""`somnobox qeeg`: the quantitative EEG of a recording, as tidy tables and figures."""

from argparse import ArgumentTypeError
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from appliance.analysis.eeg.references import REFERENCES
from appliance.analysis.eeg.settings import Estimator
from appliance.cli.eeg_options import SignalFlags, SpanFlags, reference_flag
from appliance.cli.flags import Flag, finite
from appliance.cli.terminal import TERMINAL
from appliance.results.qeeg import PARTS, qeeg

EXAMPLE = "somnobox qeeg night.edf --stage N2 --hypnogram night.txt --out results"


def _parts(text: str) -> list[str]:
    parts = [part.strip().lower() for part in text.split(",")]
    if not set(parts) <= set(PARTS):
        raise ArgumentTypeError(f"{text!r} is no part; give {', '.join(PARTS)}")
    return parts


class Options(msgspec.Struct, kw_only=True):
    file: Annotated[Path, Flag("the recording", "FILE|NIGHT", positional=True)]
    out: Annotated[Path, Flag("the folder for the results", "DIR")]
    only: Annotated[Sequence[str], Flag(", ".join(PARTS), "PART,...", _parts)] = PARTS
    format: Annotated[
        Literal["png", "svg", "pdf"], Flag("the figures' format", parse=str.lower)
    ] = "png"
    show: Annotated[
        str | None, Flag("the channels in the figures, or all (default: up to 16)", "A,B,...")
    ] = None
    pair: Annotated[
        list[str] | None, Flag("two channels to correlate; may be repeated", "A,B", repeat="append")
    ] = None
    estimator: Annotated[Estimator | None, Flag("for the CSA and the CDSA")] = None
    order: Annotated[int | None, Flag("the order of the AR models (default: 8)")] = None
    frame_s: Annotated[
        float | None, Flag("the frame length of the CSA (default: 1.33)", "S", finite)
    ] = None
    span: SpanFlags
    reference: Annotated[str, reference_flag(REFERENCES)] = "monopolar"
    signal: SignalFlags


def run(options: Options) -> int:
    segment = options.signal.options(
        options.span,
        options.reference,
        estimator=options.estimator,
        order=options.order,
        frame_s=options.frame_s,
    )
    result = qeeg(
        options.file,
        options.out,
        segment,
        parts=options.only,
        figure_format=options.format,
        show=options.show,
        pairs=options.pair or (),
        observer=TERMINAL,
    )
    print(*result.files, sep="\n")
    return 0
