import numpy as np
import pytest

from appliance import api
from appliance.analysis.registry import ANALYZERS
from appliance.schema import catalog
from appliance.simulation.sleeper import Sleeper
from appliance.storage.tables import read_table, write_table
from tests.nights import SETUP, make_night


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    night = make_night(tmp_path_factory.mktemp("tables") / "night", [Sleeper(SETUP).next(120)])
    return api.analyze(night, night.path)


def kinds(table):
    return {name: values.dtype.kind for name, values in table.items()}


def test_every_column_reads_back_with_its_type(fresh):
    loaded = api.Results.load(fresh.night.path)
    assert fresh.tables["beats"]["typical"].dtype == bool
    for name, table in fresh.tables.items():
        assert kinds(table) == kinds(loaded.tables[name]) == kinds(fresh.night.table(name)), name


def test_text_that_looks_like_numbers_or_is_empty_stays_text(tmp_path):
    for texts in (["1", "02"], ["", ""]):
        write_table(tmp_path / "x.csv", {"a": np.array(texts, object), "b": np.arange(2)})
        read = read_table(tmp_path / "x.csv", {"a": "text", "b": "integer"})
        assert (read["a"].tolist(), read["b"].dtype) == (texts, np.int64)


def test_a_mistyped_table_name_lists_the_right_ones(fresh):
    for ask in (fresh.night.table, fresh.tables.__getitem__):
        with pytest.raises(api.InputError, match=r"no table 'epoch'; choose from .*epochs, events"):
            ask("epoch")
    with pytest.raises(KeyError):
        fresh.tables["epoch"]


def test_a_table_that_is_not_computed_is_empty(tmp_path):
    assert make_night(tmp_path / "night", [Sleeper(SETUP).next(1)]).table("beats") == {}


def test_each_analyzer_gives_what_its_spec_lists(fresh):
    for spec in ANALYZERS:
        given = fresh.integrity.contributions[spec.name]
        declared = [catalog.TABLES[name] for name in given.tables]
        declared += [catalog.SECTIONS[name] for name in given.figures]
        assert declared
        assert {kind.__module__ for kinds in declared for kind in kinds} <= set(spec.schemas)
