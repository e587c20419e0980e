"""`somnobox sound`: rehearse cues on a recording, try the volume, or unblind a night."""

import contextlib
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from appliance.cli.flags import Flag, finite
from appliance.cli.input_options import ReadingFlags
from appliance.cli.options import ConfigFlag
from appliance.cli.terminal import TERMINAL
from appliance.config import Config, load_config
from appliance.results.inputs import open_input
from appliance.signals import InputError

EXAMPLE = "somnobox sound rehearse night.edf --out rehearsal"
DETAILS = """

  rehearse FILE --out DIR   find the cues that a night would have had; plays nothing
  test [--volume-db DB]     play the cue, to choose its volume with the person awake
  unblind NIGHT             let a blind night's results show which cues were sham"""


class Options(msgspec.Struct, kw_only=True):
    action: Annotated[Literal["rehearse", "test", "unblind"], Flag("what to do", positional=True)]
    file: Annotated[
        Path | None, Flag("a recording or a night's folder", "FILE", positional=True, nargs="?")
    ] = None
    out: Annotated[Path | None, Flag("where a rehearsal's results go", "DIR")] = None
    config: ConfigFlag = None
    volume_db: Annotated[
        float | None, Flag("for test: the peak, up to ceiling_db", "DB", finite)
    ] = None
    reading: ReadingFlags


def run(options: Options) -> int:
    config = load_config(options.config)
    if options.action == "test":
        return _test(config, options.volume_db)
    if not options.file:
        raise InputError(f"sound {options.action} needs a FILE; see 'somnobox sound --help'")
    if options.action == "unblind":
        from appliance.results.cues import unblind

        unblind(options.file)
        print(f"Unblinded. For real against sham: somnobox analyze {options.file} --out DIR")
        return 0
    if not options.out:
        raise InputError("sound rehearse needs --out DIR")
    from appliance.report.html.sound import sentence
    from appliance.results.cues import rehearse
    from appliance.results.polarity import with_polarity

    reading = options.reading.options()
    sleep = with_polarity(config.analysis, reading.polarity).sleep
    recording = open_input(options.file, msgspec.structs.replace(reading, polarity=None), TERMINAL)
    config = msgspec.structs.replace(config, sleep=sleep)
    print(sentence(rehearse(recording, options.file.stem, config, options.out, TERMINAL)))
    print(f"Results: {options.out}")
    return 0


def _test(config: Config, volume_db: float | None) -> int:
    from appliance.sound.alsa import open_device
    from appliance.sound.output import Player, play_once
    from appliance.sound.waveforms import BURST, Sounds

    settings = config.sound
    try:
        if volume_db is not None:
            settings = msgspec.convert(
                msgspec.structs.asdict(settings) | {"volume_db": volume_db}, type(settings)
            )
    except msgspec.ValidationError as error:
        raise InputError(str(error)) from None
    if settings.volume_db is None:
        raise InputError("no volume is set; start low, with --volume-db -60, and go up in steps")
    sounds = Sounds(settings)
    player = Player(open_device(settings.device), settings.volume_db, ahead_s=0.3)
    with contextlib.closing(player):
        for name in list(dict(sounds.files)) or [BURST] * 3:
            is_whole = play_once(player, sounds.by_name[name]) is not None
            print(f"{name} at {settings.volume_db:g} dB{'' if is_whole else ': it broke off'}")
    print(f"To keep this level, set volume_db = {settings.volume_db:g} under [sound].")
    return 0
