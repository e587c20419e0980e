"""`somnobox map`: scalp maps, and comparisons between them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from appliance.analysis.eeg.map_statistics import TAILS
from appliance.analysis.eeg.settings import Interpolation
from appliance.cli.eeg_options import SignalFlags, SpanFlags, reference_flag
from appliance.cli.flags import Flag, Group, finite
from appliance.cli.terminal import TERMINAL
from appliance.signals import InputError

EXAMPLE = "somnobox map eyes_closed.edf --band alpha --out alpha.png"

_MEASURES = ("power", "relative", "peak", "mean", "ratio", "potential")
_SUFFIXES = (".png", ".svg", ".pdf", ".csv", ".gif", ".json")
_MOST_PERMUTATIONS = 100_000
_POTENTIALS, _COMPARISONS = Group("potentials"), Group("comparisons")


def _others(purpose: str) -> Flag:
    return Flag(purpose, "FILE", nargs="+", group=_COMPARISONS, exclusive=True)


class Options(msgspec.Struct, kw_only=True):
    files: Annotated[
        list[Path], Flag("recordings, nights or saved groups", "FILE", positional=True, nargs="+")
    ]
    out: Annotated[Path, Flag(f"ends in {', '.join(_SUFFIXES)}", "F")]
    band: Annotated[
        str | None, Flag("delta, theta, alpha, beta, total (default), or LOW-HIGH in Hz", "B")
    ] = None
    measure: Annotated[
        str | None,
        Flag(
            "what to map; ratio is (delta+theta)/(alpha+beta) (default: power)", choices=_MEASURES
        ),
    ] = None
    interpolation: Annotated[Interpolation, Flag("how to fill in between electrodes")] = "neighbors"
    neighbors: Annotated[Literal[3, 4], Flag("the electrodes behind a pixel (default: 4)")] = 4
    around: Annotated[
        str | None, Flag("average around the marks with this text", "MARK", group=_POTENTIALS)
    ] = None
    window_ms: Annotated[
        Sequence[float],
        Flag("the span around each event", ("FROM", "TO"), finite, nargs=2, group=_POTENTIALS),
    ] = (-100, 490)
    step_ms: Annotated[
        float, Flag("the time between maps (default: 10)", "MS", finite, group=_POTENTIALS)
    ] = 10.0
    minus: Annotated[list[Path] | None, _others("subtract their mean map")] = None
    z_against: Annotated[list[Path] | None, _others("z in this reference group")] = None
    t_against: Annotated[list[Path] | None, _others("t against this group")] = None
    paired: Annotated[
        bool, Flag("both groups are the same people, in one order", group=_COMPARISONS)
    ] = False
    tail: Annotated[
        str, Flag("the test's tail (default: both)", choices=TAILS, group=_COMPARISONS)
    ] = "both"
    level: Annotated[
        float,
        Flag(
            "the significance level of the whole map (default: 0.05)",
            parse=finite,
            group=_COMPARISONS,
        ),
    ] = 0.05
    permutations: Annotated[
        int, Flag("how many to try (default: 10000)", "N", group=_COMPARISONS)
    ] = 10_000
    p_out: Annotated[
        Path | None, Flag("save each pixel's corrected p-value", "F.csv", group=_COMPARISONS)
    ] = None
    span: SpanFlags
    reference: Annotated[str, reference_flag(("monopolar", "average"))] = "monopolar"
    signal: SignalFlags


def run(options: Options) -> int:
    measure = options.measure or ("potential" if options.around else "power")
    _check(options, measure)
    from appliance.results import map_groups, maps

    segment = options.signal.options(options.span, options.reference)
    if options.out.suffix.lower() == ".json":
        members = map_groups.save_group(
            options.files, options.out, segment, observer=TERMINAL
        ).members
        _print(
            {"recordings": len(members), "electrodes": len(map_groups.shared_electrodes(members))}
        )
        return 0
    if measure == "potential":
        result = maps.potential_maps(
            options.files[0],
            segment,
            around=options.around,
            window_ms=options.window_ms,
            step_ms=options.step_ms,
            interpolation=options.interpolation,
            neighbors=options.neighbors,
            observer=TERMINAL,
        )
    else:
        contrast = None
        if others := options.minus or options.z_against or options.t_against:
            contrast = maps.Contrast(
                "minus" if options.minus else "z" if options.z_against else "t",
                others,
                options.paired,
                options.tail,
                options.level,
                options.permutations,
            )
        result = maps.spectral_map(
            options.files,
            segment,
            measure=measure,
            band=options.band,
            contrast=contrast,
            interpolation=options.interpolation,
            neighbors=options.neighbors,
            observer=TERMINAL,
        )
    result.save(options.out, TERMINAL)
    if options.p_out:
        result.save_p(options.p_out)
    found = msgspec.to_builtins(result.averaging or result.test or {})
    _print(found | msgspec.to_builtins(result.statistics()))
    return 0


def _check(options: Options, measure: str) -> None:
    suffix, potential = options.out.suffix.lower(), measure == "potential"
    tested = options.z_against or options.t_against
    compared = tested or options.minus
    faults = (
        (suffix not in _SUFFIXES, f"{options.out}: end the name in {', '.join(_SUFFIXES)}"),
        (suffix == ".gif" and not potential, "only potentials move; give --measure potential"),
        (
            suffix == ".json" and (potential or compared),
            f"{options.out}: a .json file saves a group's spectra; give a picture or .csv",
        ),
        (
            potential and (compared or len(options.files) > 1),
            "potentials are mapped from one recording; give one, and no comparison",
        ),
        (
            options.band and measure in ("potential", "ratio"),
            f"the {measure} is of no one band; leave --band out",
        ),
        (options.around and not potential, "--around averages potentials; leave --measure out"),
        (options.paired and not options.t_against, "--paired needs --t-against; add it"),
        (options.p_out and not tested, "--p-out needs --t-against or --z-against; add one"),
        (not 0 < options.level < 1, "--level is a probability; give one such as 0.05"),
        (options.step_ms < 0.1, "--step-ms is too small; give at least 0.1"),
        (
            not 2 <= options.permutations <= _MOST_PERMUTATIONS,
            f"--permutations is out of range; give 2 to {_MOST_PERMUTATIONS}",
        ),
    )
    for found, message in faults:
        if found:
            raise InputError(message)


def _print(facts: dict[str, object]) -> None:
    short = {k: float(f"{v:.8g}") if isinstance(v, float) else v for k, v in facts.items()}
    print(msgspec.json.format(msgspec.json.encode(short)).decode())
