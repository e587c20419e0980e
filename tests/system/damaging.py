"""One damage to one file of a night, and what must survive it.

Nothing here uses Somnobox: what is expected follows from the undamaged bytes.
"""

import csv
import io
import json
from dataclasses import dataclass

SIGNALS, JOURNAL, DESCRIPTION = "signals.bdf", "journal.jsonl", "night.json"
KINDS = ("flip", "cut", "deletion", "emptiness")
_KIND_WEIGHTS = (12, 6, 1, 1)
_FILE_WEIGHTS = {SIGNALS: 6, JOURNAL: 5, DESCRIPTION: 5, "summary.json": 2, "epochs.csv": 2}


def files_in(folder):
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def record_spans(bdf):
    """Where each record lies, by the header's own fields."""
    header_bytes, signals = int(bdf[184:192]), int(bdf[252:256])
    fields = range(256 + 216 * signals, 256 + 224 * signals, 8)
    size = 3 * sum(int(bdf[at : at + 8]) for at in fields)
    return [slice(at, at + size) for at in range(header_bytes, len(bdf), size)]


@dataclass(frozen=True)
class Damage:
    file: str
    kind: str
    offset: int = 0
    bit: int = 0

    @classmethod
    def draw(cls, rng, files):
        [file] = rng.choices(list(files), [_FILE_WEIGHTS.get(name, 1) for name in files])
        [kind] = rng.choices(KINDS, _KIND_WEIGHTS)
        content = files[file]
        if kind not in ("flip", "cut") or not content:
            return cls(file, kind if content else "deletion")
        if file == SIGNALS:
            parts = record_spans(content)
            favored = [slice(0, 256), slice(0, parts[0].start), parts[0], parts[-1]]
        else:
            ends = [at + 1 for at, byte in enumerate(content[:-1]) if byte == 10] + [len(content)]
            parts = list(map(slice, [0, *ends], ends))
            favored = [parts[0], parts[-1], rng.choice(parts)]
        part = rng.choice([*favored, slice(0, len(content)), slice(0, len(content))])
        # A cut between two records or lines leaves a file that looks whole.
        if kind == "cut" and rng.random() < 0.3:
            return cls(file, kind, part.start or rng.choice(parts).start)
        return cls(file, kind, rng.randrange(part.start, part.stop), rng.randrange(8))

    def applied(self, files):
        content = bytearray(files[self.file])
        if self.kind == "deletion":
            return {name: each for name, each in files.items() if name != self.file}
        if self.kind == "flip":
            content[self.offset] ^= 1 << self.bit
        else:
            del content[self.offset :]
        return files | {self.file: bytes(content)}


def meaning(name, content):
    """What a text file says to the standard library, or None if it is malformed or gone."""
    try:
        text = content.decode()
        if name.endswith((".json", ".json.copy")):
            return json.loads(text)
        if name.endswith(".jsonl"):
            return [json.loads(line) for line in text.split("\n") if line]
        if name.endswith(".csv"):
            rows = list(filter(None, csv.reader(io.StringIO(text, newline=""))))
            return rows if len(set(map(len, rows))) == 1 else None
    except (AttributeError, ValueError, csv.Error):
        pass
    return None


def is_harmless(damage, whole, damaged):
    said = meaning(damage.file, damaged.get(damage.file))
    return said is not None and said == meaning(damage.file, whole[damage.file])


def needs_a_checksum(damage, damaged):
    """Whether the file is still well formed, so that only a checksum is sure to tell."""
    content = damaged.get(damage.file)
    if damage.kind == "flip" and damage.file.endswith(".csv"):
        return meaning(damage.file, content) is not None
    if damage.kind == "cut" and damage.file.endswith(".csv"):
        is_whole_rows = content.endswith(b"\n") and meaning(damage.file, content) is not None
        return is_whole_rows and damage.file != "epochs.csv"
    return damage.kind == "flip" and meaning(damage.file, content) is not None


def lost_signals(whole, damaged, now):
    """Good bytes must stay in place. What is left of a bad record must be kept in some file."""
    truth, left, stored = whole[SIGNALS], damaged.get(SIGNALS, b""), now.get(SIGNALS, b"")
    spans, losses = record_spans(truth), []
    for second, span in enumerate(spans):
        if left[span] == truth[span]:
            if stored[span] != truth[span]:
                losses.append(f"the good second {second} was changed")
        elif left[span] and not any(left[span] in content for content in now.values()):
            losses.append(f"what was left of second {second} is gone")
    if left == truth and stored[: spans[0].start] != truth[: spans[0].start]:
        losses.append("the good header was changed")
    return losses


def corrections_in(files):
    """Each (onset, stage) of which some file holds a copy, as a journal's line or a table's row."""
    found = set()
    for content in files.values():
        if b'"correction"' in content:
            for line in content.split(b"\n"):
                entry = meaning(".json", line)
                if isinstance(entry, dict) and entry.get("entry") == "correction":
                    found.add((entry.get("onset_s"), entry.get("stage")))
        if b"corrected_stage" in content and (rows := meaning(".csv", content)):
            for row in (dict(zip(rows[0], cells, strict=True)) for cells in rows[1:]):
                if row.get("corrected_stage") and row.get("onset_s", "").isdecimal():
                    found.add((float(row["onset_s"]), row["corrected_stage"]))
    return found
