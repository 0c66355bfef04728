import pickle

import pytest

import backtest
from backtest.deals.overrides import parse_choices, parse_settings
from backtest.deals.templates import templates
from backtest.deals.writing import write_deal


@pytest.mark.parametrize("name", templates())
def test_a_resolved_template_loads_back_from_its_document_a_file_and_a_pickle(name, tmp_path):
    deal = backtest.load_deal(name)
    write_deal(deal.document, tmp_path / "resolved.toml")
    for copy in (
        backtest.load_deal(deal.document),
        backtest.load_deal(tmp_path / "resolved.toml"),
        pickle.loads(pickle.dumps(deal)),
    ):
        assert copy.document == deal.document


def test_the_standard_template_states_the_defaults_but_for_its_indexs_late_rolls():
    standard = backtest.load_deal("cpdo-standard", {"terms.late_rolls": None, "default_issue": None}).document
    bare = backtest.load_deal({"kind": "cpdo", "name": standard["name"], "market": standard["market"]})
    assert bare.document == standard


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("terms.cupon_bp=1", "terms.cupon_bp: unknown key. Did you mean 'coupon_bp'?"),
        ("terms.coupon=200", "terms.coupon: unknown key. Did you mean 'coupon_bp'?"),
        ("volatilty=0.3", "Did you mean 'model.volatility'?"),
        ("trms.coupon_bp=1", "Did you mean 'terms.coupon_bp'?"),
        ("terms.coupon_bp=lots", "terms.coupon_bp: should be a valid number"),
        ("terms.coupon_bp=nan", "terms.coupon_bp: should be a finite number"),
        ("terms.max_leverage=true", "terms.max_leverage: cannot be true"),
        ("terms.recovery=40", "terms.recovery: should be less than 1"),
        ("terms.maturity=10", "terms.maturity: '10' is not a period"),
        ("model.volatility=35", "model.volatility: should be less than or equal to 3"),
        ("market.curve=5", "market.curve: a flat rate is a fraction"),
        ("market.curve.nme=usd", "market.curve.nme: unknown key"),
        ("market.default_rate=5", "market.default_rate: should be less than 0.2"),
        ("market.spread={ a = 40, b = 60 }", "market.spread: the weights add up to 100"),
        ("market.spread=none", "market.spread: is required"),
        ("market.default_events=events", "would count defaults twice"),
        ("strategy.rule=shortfal", "strategy.rule: unknown rule 'shortfal'. Did you mean 'shortfall'?"),
        ("strategy.leverage=3", "strategy.leverage: unknown key"),
        ("model.kind=bootstrap", "model.kind: unknown model 'bootstrap'"),
        ("kind=cpd", "Did you mean 'cpdo'?"),
        ("terms.coupon_bp", "not in the form KEY=VALUE"),
    ],
)
def test_a_bad_key_is_named(setting, message):
    with pytest.raises(backtest.InputError) as error:
        backtest.load_deal("cpdo-standard", parse_settings([setting]))
    assert message in str(error.value)


def test_bad_keys_in_several_tables_are_reported_together():
    with pytest.raises(backtest.InputError, match=r"(?s)terms.recovery.*strategy.gearing.*model.volatility"):
        backtest.load_deal("cpdo-standard", {"terms.recovery": 2, "strategy.gearing": -1, "model.volatility": -1})


def test_choosing_another_rule_drops_the_old_rules_keys():
    deal = backtest.load_deal("cpdo-standard", {"strategy.leverage": 4, "rule": "Constant"})
    assert deal.document["strategy"] == {"rule": "constant", "leverage": 4}


def test_values_on_the_command_line_need_no_quotes():
    assert parse_settings(["a=5y", "b=.25", "c={ x = 1 }", "d=1e-9"]) == {
        "a": "5y",
        "b": 0.25,
        "c": {"x": 1},
        "d": 1e-9,
    }
    assert parse_choices(["a=0.45,aggregate", "b={x=1,y=2},{x=3}"]) == {
        "a": [0.45, "aggregate"],
        "b": [{"x": 1, "y": 2}, {"x": 3}],
    }


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_deal_file_saved_on_windows_in_another_case_reads_the_same(tmp_path, encoding):
    text = templates()["cpdo-standard"].read_text() + "# café\n"
    for word in ("[terms]", "coupon_bp", '"cpdo"', '"shortfall"', '"on_the_run"', '"aggregate"', '"10y"', '"dbrs"'):
        text = text.replace(word, word.upper())
    (tmp_path / "cpdo-standard.toml").write_text(text, encoding, newline="\r\n")
    assert backtest.load_deal(tmp_path / "cpdo-standard.toml").document == backtest.load_deal("cpdo-standard").document


@pytest.mark.parametrize(
    ("content", "message"),
    [(b'kind = "cpdo"\n[terms\n', "line 2"), (b"", "kind: is required"), (b"\x89PNG\0\0", "not a text")],
)
def test_a_broken_deal_file_is_named(tranchelab, tmp_path, content, message):
    (tmp_path / "bad.toml").write_bytes(content)
    error = tranchelab("simulate", "bad.toml", status=2).err
    assert "bad.toml" in error
    assert message in error


def test_new_writes_a_template_that_runs_and_never_overwrites(tranchelab):
    assert "cpdo-standard" in tranchelab("new").out
    tranchelab("new", "cpdo-standard")
    assert "already exists" in tranchelab("new", "cpdo-standard", status=2).err
    own, shipped = (
        tranchelab("simulate", deal, "--paths", 100, "--json").json for deal in ("cpdo-standard.toml", "cpdo-standard")
    )
    assert own["summary"] == shipped["summary"]


def test_setting_a_key_under_a_name_keeps_the_name_and_a_bare_key_needs_no_value_yet():
    deal = backtest.load_deal("cpdo-standard", {"market.curve.spot_lag": 0, "max_gap_days": 9})
    market = deal.document["market"]
    assert (market["curve"]["name"], market["curve"]["spot_lag"], market["max_gap_days"]) == ("usd", 0, 9)


def test_a_flat_rate_in_quotation_marks_is_a_rate_and_not_a_curves_name():
    assert backtest.load_deal("cpdo-standard", {"market.curve": "0.05"}).document["market"]["curve"] == 0.05
