"""`somnobox map`: scalp maps, and comparisons between them."""

from __future__ import annotations

import argparse
import typing
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec
import numpy as np

from appliance.analysis.eeg import map_statistics, scalp
from appliance.analysis.eeg.settings import Interpolation
from appliance.cli import eeg_options
from appliance.cli.eeg_options import number
from appliance.cli.progress import Progress
from appliance.signals import Floats, InputError
from appliance.storage.atomic import replacing

if TYPE_CHECKING:
    from appliance.report.figures.maps import Maps

EXAMPLE = "somnobox map eyes_closed.edf --band alpha --out alpha.png"

_MEASURES = ("power", "relative", "peak", "mean", "ratio", "potential")
_SUFFIXES = (".png", ".svg", ".pdf", ".csv", ".gif", ".json")
_MOST_PERMUTATIONS = 100_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", type=Path, nargs="+", metavar="FILE", help="recordings, nights or saved groups")
    add("--out", type=Path, required=True, metavar="F", help=f"ends in {', '.join(_SUFFIXES)}")
    add("--band", metavar="B", help="delta, theta, alpha, beta, total (default), or LOW-HIGH in Hz")
    add("--measure", choices=_MEASURES, help="default: power; ratio is (delta+theta)/(alpha+beta)")
    add("--interpolation", choices=typing.get_args(Interpolation), default="neighbors")
    add("--neighbors", type=int, choices=(3, 4), default=4, help="default: 4")

    add = parser.add_argument_group("potentials").add_argument
    add("--around", metavar="MARK", help="average around the marks with this text")
    add("--window-ms", type=number, nargs=2, default=(-100, 490), metavar=("FROM", "TO"))
    add("--step-ms", type=number, default=10.0, metavar="MS", help="default: 10")

    group = parser.add_argument_group("comparisons")
    add = group.add_mutually_exclusive_group().add_argument
    add("--minus", type=Path, nargs="+", metavar="FILE", help="subtract their mean map")
    add("--z-against", type=Path, nargs="+", metavar="FILE", help="z in this reference group")
    add("--t-against", type=Path, nargs="+", metavar="FILE", help="t against this group")
    add = group.add_argument
    add("--paired", action="store_true", help="both groups are the same people, in one order")
    add("--tail", choices=map_statistics.TAILS, default="both", help="default: both")
    add("--level", type=number, default=0.05, help="for the whole map (default: 0.05)")
    add("--permutations", type=int, default=10_000, metavar="N", help="default: 10000")
    add("--p-out", type=Path, metavar="F.csv", help="save each pixel's corrected p-value")
    eeg_options.add_arguments(parser, ("monopolar", "average"))


def _check(arguments: argparse.Namespace) -> None:
    suffix, potential = arguments.out.suffix.lower(), arguments.measure == "potential"
    tested = arguments.z_against or arguments.t_against
    compared = tested or arguments.minus
    faults = (
        (suffix not in _SUFFIXES, f"{arguments.out}: end the name in {', '.join(_SUFFIXES)}"),
        (suffix == ".gif" and not potential, "only potentials move; give --measure potential"),
        (
            suffix == ".json" and (potential or compared),
            f"{arguments.out}: a .json file saves a group's spectra; give a picture or .csv",
        ),
        (
            potential and (compared or len(arguments.files) > 1),
            "potentials are mapped from one recording; give one, and no comparison",
        ),
        (
            arguments.band and arguments.measure in ("potential", "ratio"),
            f"the {arguments.measure} is of no one band; leave --band out",
        ),
        (arguments.around and not potential, "--around averages potentials; leave --measure out"),
        (arguments.paired and not arguments.t_against, "--paired needs --t-against; add it"),
        (arguments.p_out and not tested, "--p-out needs --t-against or --z-against; add one"),
        (not 0 < arguments.level < 1, "--level is a probability; give one such as 0.05"),
        (arguments.step_ms < 0.1, "--step-ms is too small; give at least 0.1"),
        (
            not 2 <= arguments.permutations <= _MOST_PERMUTATIONS,
            f"--permutations is out of range; give 2 to {_MOST_PERMUTATIONS}",
        ),
    )
    for found, message in faults:
        if found:
            raise InputError(message)


def run(arguments: argparse.Namespace) -> int:
    arguments.measure = arguments.measure or ("potential" if arguments.around else "power")
    _check(arguments)
    from appliance.cli import map_groups, map_kinds

    settings = eeg_options.settings_from(arguments)
    if arguments.out.suffix.lower() == ".json":
        members = map_groups.read_members(arguments.files, arguments, settings)
        shared = map_groups.shared_electrodes(members)
        arguments.out.parent.mkdir(parents=True, exist_ok=True)
        map_groups.save(arguments.out, members, arguments.reference)
        _print({"recordings": len(members), "electrodes": len(shared)})
        return 0
    kind = map_kinds.potentials if arguments.measure == "potential" else map_kinds.spectral
    outcome = kind(arguments, settings)
    _save(outcome.maps, arguments.out)
    if arguments.p_out and outcome.p is not None:
        _save_values(outcome.p, arguments.p_out)
    _print(outcome.facts | _statistics(outcome.maps))
    return 0


def _statistics(maps: Maps) -> dict[str, object]:
    """Those of the one map, or of the moment at which the potential varies most over the head."""
    facts: dict[str, object] = {"unit": maps.unit, "electrodes": len(maps.electrodes)}
    index = 0
    if maps.times_s is not None:
        index = int(np.nanstd(maps.values, axis=(1, 2)).argmax())
        facts["time_s"] = float(maps.times_s[index])
    return facts | map_statistics.describe(maps.values[index], maps.electrodes)


def _print(facts: dict[str, object]) -> None:
    short = {k: float(f"{v:.8g}") if isinstance(v, float) else v for k, v in facts.items()}
    print(msgspec.json.format(msgspec.json.encode(short)).decode())


def _save_values(values: Floats, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as draft:
        np.savetxt(draft, values.reshape(-1, scalp.SIZE), "%.7g", ",")


def _save(maps: Maps, path: Path) -> None:
    from appliance.report.figures import maps as map_figures
    from appliance.report.figures import style

    if path.suffix.lower() == ".csv":
        _save_values(maps.values, path)
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as draft, style.styled(), Progress("Drawing") as progress:
        if path.suffix.lower() == ".gif":
            map_figures.save_animation(maps, draft, progress)
        else:
            map_figures.picture(maps).savefig(draft)
