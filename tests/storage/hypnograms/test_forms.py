"""Hypnograms in each tool's form, placed on a recording."""

from datetime import datetime, timedelta
from functools import partial
from itertools import groupby

import mne
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from appliance.signals import InputError
from appliance.storage.hypnograms import load_hypnogram, read_hypnogram
from appliance.storage.recordings import open_recording
from tests.storage.edf.making import edf
from tests.storage.spoiling import refusal

STAGES = ["W", "N1", "N2", "N3", "R"]
LONG = dict(zip(STAGES, ["Wake", "N1", "N2", "N3", "REM"], strict=True))
NSRR = dict(
    zip(STAGES, ["Wake|0", *(f"Stage {n} sleep|{n}" for n in "123"), "REM sleep|5"], strict=True)
)
SDO = {s: f"SDO:NonRapidEyeMovementSleep-{s}" for s in STAGES}
SDO |= {"W": "SDO:WakeState", "R": "SDO:RapidEyeMovementSleep"}
START = datetime(2020, 3, 1, 23, 50)


def hms(seconds):
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def event(concept, a, b, kind=""):
    return (
        f"<ScoredEvent>{kind}<EventConcept>{concept}</EventConcept><Start>{a}</Start>"
        f"<Duration>{b - a}</Duration></ScoredEvent>"
    )


# The header, a row from its stage, start, end and clock, and whether a row is an epoch or a bout.
FORMS = {
    "visbrain": ("*Duration_sec\t0", lambda s, a, b, t: f"{LONG[s]}\t{b}.0", "bouts"),
    "bare ends": ("", lambda s, a, b, t: f"{LONG[s]} {b}.0", "bouts"),
    "u-time": ("", lambda s, a, b, t: f"{a},{b - a},{s}", "bouts"),
    "start and end": ("", lambda s, a, b, t: f"{s}\t{a}\t{b}", "any"),
    "end and duration": ("stage,end,duration", lambda s, a, b, t: f"{s},{b},{b - a}", "any"),
    "bare starts": ("", lambda s, a, b, t: f"{a};{s}", "any"),
    "bare durations": ("", lambda s, a, b, t: f"{s};{b - a}", "bouts"),
    "other names": ("Sek\tPhase", lambda s, a, b, t: f"{a}\t{s}", "any"),
    "thousands": ("onset\tduration\tstage", lambda s, a, b, t: f"{a:,}\t{b - a:,}\t{s}", "any"),
    "points": ("", lambda s, a, b, t: f"{a:,};{b:,};{s}".replace(",", "."), "any"),
    "ms": ("start_ms,end_ms,stage", lambda s, a, b, t: f"{a}000,{b}000,{s}", "any"),
    "epoch spans": (
        "start epoch,end epoch,stage",
        lambda s, a, b, t: f"{a // 30 + 1},{b // 30},{s}",
        "any",
    ),
    "mne": (
        "# MNE-Annotations\n# onset, duration, description",
        lambda s, a, b, t: f"{a}.0,{b - a}.0,Sleep stage {s}\n{a + 1}.5,3.0,arousal",
        "any",
    ),
    "spaced": ("", lambda s, a, b, t: f"{a} {b - a} Sleep stage {s}", "any"),
    "clock": ("time,stage", lambda s, a, b, t: f"{t(a):%H:%M:%S},{s}", "any"),
    "12 hours": ("", lambda s, a, b, t: f"{t(a):%I:%M:%S %p},{s}", "any"),
    "dated": ("", lambda s, a, b, t: f"{t(a):%d.%m.%Y %H:%M:%S},000; {LONG[s]}", "epochs"),
    "elapsed": ("time,stage", lambda s, a, b, t: f"{hms(a)},{s}", "any"),
    "clock spans": ("", lambda s, a, b, t: f"{t(a):%H:%M:%S},{t(b):%H:%M:%S},{s}", "any"),
    "epoch, clock": ("", lambda s, a, b, t: f"{a // 30 + 1}\t{t(a):%H:%M:%S}\t{s}", "any"),
    "titled": ("Epoch\tTitle", lambda s, a, b, t: f"{a // 30 + 1}\tSleep_Stage_{s}", "epochs"),
    "remlogic": (
        "Time [hh:mm:ss]\tEvent\tDuration[s]",
        lambda s, a, b, t: f"{t(a):%H:%M:%S}\tSLEEP-{s}\t30",
        "epochs",
    ),
    "luna 6": (
        "# a | b | c[num]\nclass instance channel start stop meta",
        lambda s, a, b, t: f"{s} . . {a} +{b - a} 1|2\nR . POSITION {a} {b + 9} .",
        "any",
    ),
    "luna 4": ("", lambda s, a, b, t: f"{s}\t.\te:{a // 30 + 1}\te:{b // 30}", "any"),
    "luna 3": ("", lambda s, a, b, t: f"{s}\t0+{hms(a)}\t...", "any"),
    "luna clock": ("", lambda s, a, b, t: f"{s}\t.\t{t(a):%H.%M.%S}\t{t(b):%H:%M:%S}", "any"),
    "luna mixed": ("", lambda s, a, b, t: f"{s}\t.\t{t(a):%d-%m-%y-%H:%M:%S}\t{b}", "any"),
    "nsrr": (
        "<",
        lambda s, a, b, t: event(NSRR[s], a, b, "<EventType>Stages|Stages</EventType>"),
        "any",
    ),
    "old nsrr": ("<", lambda s, a, b, t: event(SDO[s], a, b) + event("Hypopnea", a, a + 9), "any"),
    "compumedics": ("<", lambda s, a, b, t: f"<SleepStage>{NSRR[s][-1]}</SleepStage>", "epochs"),
    "luna xml": (
        "<",
        lambda s, a, b, t: (
            f'<Instance class="{s}"><Start>{a}</Start><Duration>{b - a}</Duration></Instance>'
        ),
        "any",
    ),
}
FROM_THE_START = ("visbrain", "bare ends", "bare durations", "compumedics")
bouts = st.lists(st.tuples(st.sampled_from(STAGES), st.integers(1, 45)), min_size=4, max_size=9)


def written(form, stages, start, by_bout):
    header, row, rows = FORMS[form]
    by_bout = {"bouts": True, "epochs": False}.get(rows, by_bout)
    lines, onset_s = [], 0
    for (stage, _), group in groupby(enumerate(stages), lambda e: (e[1], 0 if by_bout else e[0])):
        end_s = onset_s + 30 * len(list(group))
        if stage != "?":
            lines.append(row(stage, onset_s, end_s, lambda s: start + timedelta(seconds=s)))
        onset_s = end_s
    text = "\n".join(lines)
    return f"<a><EpochLength/>{text}</a>" if header == "<" else f"{header}\n{text}\n"


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=20)
@given(
    bouts, st.integers(0, 2879), st.integers(0, 29), st.sampled_from([0, 0, 1, 7]), st.booleans()
)
def test_any_night_reads_back_exactly_or_a_flag_is_named(
    save, form, bouts, epoch, s, late, by_bout
):
    stages = [
        stage for stage, count in [("W", 3), ("N1", 1), ("N2", 5), *bouts] for _ in range(count)
    ]
    stages = ["?"] * late * (form not in FROM_THE_START) + stages
    start = datetime(2020, 3, 1) + timedelta(seconds=30 * epoch + s)
    path = save(written(form, stages, start, by_bout))
    try:
        assert read_hypnogram(path, start=start, duration_s=30 * len(stages)) == stages
    except InputError as error:
        assert "say which with --hypnogram-times" in str(error)
        assert form in (
            "bare starts",
            "other names",
            "elapsed",
            "clock",
            "clock spans",
            "epoch, clock",
        )


def bouts_of(path, **options):
    options = {"start": START, "duration_s": 1200} | options
    stages = read_hypnogram(path, **options)
    return " ".join(f"{len(list(group))}{stage}" for stage, group in groupby(stages))


@pytest.mark.parametrize(
    ("text", "answers"),
    [
        ("60,W\n180,N1\n600,N2\n", {"start": "2? 4W 14N1 20N2", "end": "2W 4N1 14N2"}),
        ("time,stage\n00:00:00,W\n00:00:30,W\n", {"clock": "20? 2W", "elapsed": "2W"}),
        ("0,6,W\n6,14,N2\n20,20,R\n", {"epochs": "6W 14N2 20R"}),
        ("time,stage\n0,W\n3,N2\n18,R\n", {"min": "6W 30N2 4R"}),
        ("0,180000,W\n180000,990000,N2\n1170000,30000,R\n", {"ms": "6W 33N2 1R"}),
        ("0,60,W\n30,70,N1\n60,65,N2\n", {"start,skip": "1W 1N1 1N2"}),
        ("W\n" * 60, {"epoch": "60W"}),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_doubtful_times_are_asked_about_and_the_flag_settles_them(save, text, answers):
    path = save(text)
    assert "--hypnogram-times" in refusal(bouts_of, path)
    assert {times: bouts_of(path, times=times) for times in answers} == answers


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("onset,duration,stage\n0,300,W\n60,30,N2\n", "lines 2 and 3: W and N2 both claim"),
        ("start,end,stage\n0,30,W\n90,30,N2\n", "line 3: it ends before it begins"),
        ("W\t0\t30\nN5\t30\t60\nN2\t60\t90\nN2\t90\t120\n", "line 2: 'N5' is no stage"),
        ("W\t0\t30\nRME\t30\t60\nN2\t60\t90\nN2\t90\t120\n", "line 2: 'RME' is no stage"),
        ("Wkae\t180.0\nN1\t240.0\nN2\t1200.0\n", "line 1: 'Wkae' is no stage"),
        ("Wake\t\nN1\t240.0\nN2\t1200.0\n", "line 1: '' is no time"),
        ("onset,event\n0,W\n95,Door\n180,N1\n240,RME\n600,W\n", "line 5: 'RME' is no stage"),
        ("23:50,W\n23:53,N2\n", "hh:mm:ss throughout"),
        ("0,W\n6,N1\n8,N2\n", "--hypnogram-times epochs"),
        ("0,W\n3000,W\n6000,N2\n", "give their unit"),
        ("W,00:03:00\nN1,00:04:00\nN2,00:20:00\n", "--hypnogram-times end"),
        ("0,30,W\n30,990,N1\n1,020,30,N2\n", "thousands separator"),
        ("W\t.\t0\t30\nN2\t.\te:x\t60\nW\t.\t60\t90\n", "line 2: 'e:x' to '60' is no span"),
        ("time,stage\n14:00:00,W\n14:00:30,W\n", "cover no epoch of the recording"),
        ("0,1,2\n0,2,2\n0,3,1\n0,1,1\n", "--stage-column"),
    ],
    ids=lambda value: value[:20],
)
def test_a_row_that_cannot_be_placed_is_an_error(save, text, cause):
    assert cause in refusal(bouts_of, save(text))


@pytest.mark.parametrize("suffix", [".txt", ".csv"])
@pytest.mark.parametrize("origin", [None, "2020-03-01 23:51:00.000000"])
def test_annotations_that_mne_saves_are_placed_by_their_origin(tmp_path, suffix, origin):
    notes = mne.Annotations(
        [0, 40, 90], [90, 2, 60], ["Sleep stage W", "R", "Sleep stage 2"], origin
    )
    notes.save(tmp_path / f"a{suffix}", verbose="error")
    assert bouts_of(tmp_path / f"a{suffix}") == "2? " * bool(origin) + "3W 2N2"


def test_a_date_chooses_the_night_of_a_long_recording(save):
    path = save("time,stage\n2020-03-02 23:50:00,W\n2020-03-02 23:50:30,W\n")
    assert bouts_of(path, duration_s=3 * 86_400) == "2880? 2W"


def test_a_blanked_date_keeps_the_time_of_day(save):
    content = edf()
    start = open_recording(save(content[:168] + b"00.00.0023.50.00" + content[184:])).start
    assert f"{start:%T}" == "23:50:00"


def test_visbrains_description_gives_the_codes_and_the_length_of_a_line(save):
    save("time 15\nWake 0\nREM 4\n", "night_description.txt")
    assert read_hypnogram(save("0\n0\n4\n4\n", "night.txt")) == ["W", "R"]


def test_it_says_where_the_scoring_lies_and_how_much_it_covers(save):
    path = save("time,stage\n23:55:00,W\n23:55:30,W\n")
    reading = load_hypnogram(path, start=START, duration_s=1200).reading
    assert "by the clock, from 0:05:00 to 0:06:00 (23:55:00 to 23:56:00)" in reading
    assert "2 of the recording's 40 epochs (5 %)" in reading


def test_numbers_are_asked_about_if_only_other_codes_agree_with_our_stages(save):
    ours = ["W"] * 15 + ["N2"] * 15 + ["N3"] * 15
    load_hypnogram(save("0\n" * 15 + "2\n" * 15 + "3\n" * 15)).check_against(ours)
    other = load_hypnogram(save("3\n" * 15 + "1\n" * 15 + "0\n" * 15))
    with pytest.raises(InputError, match=r"as 0=N3,1=N2,3=W well .*--stage-codes"):
        other.check_against(ours)
    other.check_against(["W", "N2", "N3"] * 15)


def test_the_misread_files_give_their_truth(data):
    folder = data / "misread"
    truth = bouts_of(folder / "night20/truth.txt")
    right = {
        "utime_ids_rising.txt": "2W 4N1 14N2 20N3",
        "remlogic_midnight.txt": "20? 6N3 4N2 8R 2W",
    }
    right["stopwatch_late.txt"] = "4? 2W " + truth.partition(" ")[2]
    kinds = ("visbrain", "bare", "luna", "blank", "clock", "elapsed", "epoch", "stage", "xml")
    paths = [path for kind in kinds for path in folder.glob(f"{kind}*/*.[tx]*")]
    assert len(paths) >= 14
    assert {p: bouts_of(p) for p in paths} == {p: right.get(p.name, truth) for p in paths}


def test_numbers_that_make_an_implausible_night_are_asked_about(save):
    path = save("\n".join("0022333344553331110"))
    assert "0=W,1=R,2=N1,3=N2,4=N3,5=N4 would fit" in refusal(read_hypnogram, path)
    assert read_hypnogram(path, codes="rk")[-2:] == ["N1", "W"]


NIGHT = ["W"] * 4 + ["N1"] * 2 + ["N2"] * 9 + ["R"] * 5


def by_clock(header, start, late_s=0, form="%H:%M:%S"):
    times = (start + timedelta(seconds=late_s + 30 * i) for i in range(len(NIGHT)))
    return "\n".join([header, *(f"{t:{form}};{s}" for t, s in zip(times, NIGHT, strict=True))])


@pytest.mark.parametrize("name", ["Heure de fin", "Endzeit", "Eindtijd", "End of epoch"])
@pytest.mark.parametrize("start", [START, datetime(2020, 3, 1, 0, 2, 17)])
def test_a_column_of_ends_is_known_in_other_words_and_just_after_midnight(save, name, start):
    path = save(by_clock(f"{name};Stage", start, 30))
    assert read_hypnogram(path, start=start, duration_s=600) == NIGHT


@pytest.mark.parametrize("name", ["Time", "Sluttid"])
def test_clock_times_that_fit_as_ends_are_asked_about(save, name):
    path = save(by_clock(f"{name};Stage", START, 30))
    assert "--hypnogram-times end" in refusal(
        partial(read_hypnogram, start=START, duration_s=600), path
    )
    assert read_hypnogram(path, start=START, duration_s=600, times="end") == NIGHT


def test_a_clock_of_twelve_hours_without_am_and_pm_is_refused(save):
    start = datetime(2020, 3, 1, 0, 55)
    path = save(by_clock("Time;Stage", start, form="%I:%M:%S"))
    assert "AM and PM" in refusal(partial(read_hypnogram, start=start, duration_s=600), path)


def test_changes_that_all_lie_before_the_recording_do_not_fill_it(save):
    path = save("Time;Stage\n11:50:00;W\n11:52:00;N1\n11:53:00;N2\n")
    assert "cover no epoch" in refusal(partial(read_hypnogram, start=START, duration_s=600), path)


def test_another_start_in_a_title_is_asked_about(save):
    path = save("Start Time: 23:51:00\n" + "\n".join(NIGHT))
    assert "23:51:00" in refusal(partial(read_hypnogram, start=START), path)
    assert read_hypnogram(path, start=START, times="clock") == ["?", "?", *NIGHT]
    assert read_hypnogram(path, start=START, times="elapsed") == NIGHT
    assert read_hypnogram(path, start=START + timedelta(minutes=1)) == NIGHT


def test_the_length_of_an_epoch_in_a_title_is_obeyed(save):
    assert read_hypnogram(save("Epoch length: 60 s\nW\nN2\n")) == ["W", "W", "N2", "N2"]


def test_a_series_from_pandas_and_accented_names_are_read(save):
    assert read_hypnogram(save(",0\n0,Éveil\n1,N1\n2,N2\n3,N2\n")) == ["W", "N1", "N2", "N2"]
