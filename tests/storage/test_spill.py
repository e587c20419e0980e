import errno
import os
from functools import partial

import numpy as np
import pytest

from appliance.dsp import growable
from appliance.dsp.growable import GrowableArray
from appliance.results.analyze import analyze
from appliance.storage.spill import FileBacking
from tests.nights import make_night
from tests.storage.night.making import noise


@pytest.mark.parametrize("claims_allowed", [0, 2, 99])
def test_rows_keep_their_values_on_the_disk_and_when_it_fills(
    tmp_path, monkeypatch, claims_allowed
):
    claims, claim = [], os.posix_fallocate

    def claim_until_full(*arguments):
        claims.append(arguments)
        if len(claims) > claims_allowed:
            raise OSError(errno.ENOSPC, "No space left on device")
        claim(*arguments)

    monkeypatch.setattr(os, "posix_fallocate", claim_until_full)
    monkeypatch.setattr(GrowableArray, "make_spill", partial(FileBacking, tmp_path))
    rows, values = GrowableArray((4,)), np.arange(1_000_000.0).reshape(-1, 4)
    for piece in np.array_split(values, 300):
        rows.extend(piece)
    np.testing.assert_array_equal(rows.array, values)
    assert len(claims) > 3
    assert not list(tmp_path.iterdir())


def test_a_file_is_analyzed_with_rows_on_the_disk_to_the_same_table(tmp_path, monkeypatch):
    night, sizes, grow = make_night(tmp_path / "night", [noise(150)]), [], FileBacking.grow
    analyze(night, tmp_path / "memory", parts=["nirs"])
    monkeypatch.setattr(growable, "_SPILL_BYTES", 0)
    monkeypatch.setattr(FileBacking, "grow", lambda self, n: sizes.append(n) or grow(self, n))
    analyze(night, tmp_path / "disk", parts=["nirs"])
    memory, disk = ((tmp_path / out / "hemoglobin.csv").read_text() for out in ("memory", "disk"))
    assert (disk, bool(sizes), GrowableArray.make_spill) == (memory, True, None)
