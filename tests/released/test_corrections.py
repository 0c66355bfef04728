"""A rerun that differs across versions says why, or says that it does not know."""

import sqlite3
import tomllib
from contextlib import closing
from pathlib import Path

import pytest

import backtest
from backtest.corrections import CORRECTIONS, corrections_behind
from backtest.studies.provenance import Provenance
from docs.generate import leaves
from tests.released.releases import RELEASES


@pytest.fixture
def upgraded(tranchelab, tmp_path):
    RELEASES["0.1.0"].restore("tranchelab.db", tmp_path)
    tranchelab("db", "upgrade")
    return tranchelab


def flowing(text):
    return " ".join(text.split())


def test_a_corrected_rerun_names_both_versions_and_the_correction(upgraded):
    said = flowing(upgraded("runs", "rerun", 17).out)
    assert f"Run 17 was made by tranchelab 0.1.0, and this rerun by {backtest.__version__}." in said
    assert "Corrected in 0.2.0: Where a synthetic tranche matured on a weekend" in said
    assert "No known correction" not in said
    answer = upgraded("runs", "rerun", 17, "--json").json
    assert answer["versions"] == {"stored": "0.1.0", "rerun": backtest.__version__}
    assert [(one["version"], one["code"]) for one in answer["corrections"]] == [("0.2.0", "protection-end")]


def test_a_rerun_that_is_the_same_names_no_correction(upgraded):
    answer = upgraded("runs", "rerun", 18, "--json").json
    assert (answer["same"], answer["corrections"], answer["unexplained"]) == (True, [], [])


def test_a_difference_that_no_correction_touches_is_called_unexplained(upgraded):
    with closing(sqlite3.connect("tranchelab.db")) as store, store:
        store.execute("UPDATE navs SET nav = nav + 0.001 WHERE run_id = 2")
    assert "No known correction explains the difference in these tables: nav." in flowing(
        upgraded("runs", "rerun", 2).out
    )
    answer = upgraded("runs", "rerun", 2, "--json").json
    assert ([one["code"] for one in answer["corrections"]], answer["unexplained"]) == (["open-notes"], ["nav"])


@pytest.mark.parametrize(
    ("study", "template", "keys", "arguments", "codes"),
    [
        ("run", "cpdo-standard", {"market.default_rate": 0.002}, {}, []),
        ("run", "cpdo-standard", {}, {}, ["default-rate-look-ahead"]),
        ("run", "spread-wti", {"market.curve": "sofr"}, {}, ["curve-conventions"]),
        ("run", "spread-wti", {"market.curve": "ust"}, {}, ["curve-conventions"]),
        ("run", "spread-wti", {}, {"step": "1m", "as_of": "2012-01-23"}, ["last-step"]),
        ("risk", "spread-wti", {}, {}, []),
        ("risk", "spread-corn", {}, {}, ["seasonal-curves"]),
        ("simulate", "cpdo-standard", {}, {"paths": 100}, ["index-factor"]),
        ("simulate", "cdo-bb-pool", {}, {"paths": 100}, []),
        ("simulate", "clo-us", {}, {"paths": 100}, ["bond-maturity"]),
    ],
)
def test_a_correction_applies_only_to_earlier_runs_with_the_inputs_that_it_touches(
    study, template, keys, arguments, codes
):
    deals = [backtest.load_deal(template, keys).document]
    earlier, later = (Provenance(deals, arguments, version=version) for version in ("0.1.0", "0.10.0"))
    assert [one.code for one in corrections_behind(study, earlier, ["nav"])] == codes
    assert corrections_behind(study, later, ["nav"]) == []


def test_each_correction_has_its_own_code_and_names_real_studies_and_kinds():
    assert len({one.code for one in CORRECTIONS}) == len(CORRECTIONS)
    kinds = {document["kind"] for _, document in RELEASES["0.2.0"].recorded["templates"].values()}
    assert {kind for one in CORRECTIONS for kind in one.kinds} <= kinds
    assert {(study,) for one in CORRECTIONS for study in one.studies} <= set(leaves())


def test_the_package_and_its_runs_carry_one_version():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))["project"]
    assert project["version"] == backtest.__version__
