import pytest

import backtest
from backtest.ratings.scales import built_in_scale
from marketdata.errors import InputError
from marketdata.grades import is_default, is_short_term, is_withdrawn, rank

SAME = {
    "AA": ["Aa2 (sf)", "AAsf", "AA(EXP)sf", "aa (sf) *+", "AA/A-1+", "AA/Stable/A-1"],
    "BBB+": ["BBB+u", "(P)Baa1", "BBBH", "BBB (high) (sf)", "BBB+ (Negative)", "Baa1.pi", "NR/BAA1"],
    "BBB-": ["BBB- *-", "BBBL", "BBB(L)", "BBB low", "BBB-/Watch Neg", "BBB−", "Baa3 RWN", "A/BBB-/Baa1"],
    "B": ["B/B2", "B+/B2", "BB / B2", "B2-PD", "B.", "N/A/B"],
    "CCC": ["CCC/C", "Caa-C", "CCC/Caa1"],
    "CCC-": ["CCC+/Caa3"],
}


@pytest.mark.parametrize(("plain", "texts"), SAME.items())
def test_marks_do_not_count_and_a_split_takes_the_lowest(plain, texts):
    assert rank(plain) is not None
    assert {text: rank(text) for text in texts} == dict.fromkeys(texts, rank(plain))


def test_defaults_withdrawals_and_other_scales_are_no_long_term_rating():
    kinds = {
        is_default: ["D (sf)", "Dsf", "D/Ca", "Caa2-PD/LD", "RD"],
        is_withdrawn: ["NR/NR", "WR (sf)", "N/A", "NR"],
        is_short_term: ["A-1", "A-2", "P-1", "F1+", "R-1 (high)"],
    }
    for kind, texts in kinds.items():
        for text in texts:
            assert [one for one in (*kinds, rank) if one(text)] == [kind], text
    assert not any(map(rank, ["AA(mex)", "brAAA", "B/XX", "Bank", "", "Cap"]))


def test_a_scale_finds_its_own_spelling_and_guesses_no_other_notch():
    assert [built_in_scale("dbrs").spelling(text) for text in ("BBB-", "Aa1", "a")] == ["BBB (low)", "AA (high)", "A"]
    with pytest.raises(InputError, match=r"unknown rating 'BBB-'\. Choose from AAA, AA, A, BBB"):
        built_in_scale("sp-2005").spelling("BBB-")


def test_an_indexs_mix_takes_any_notation_once():
    def mix(pool):
        return backtest.load_deal("cpdo-standard", {"model.pool": pool}).model.pool

    assert mix({"Baa3": 1, "A+": 3}) == {"A (high)": 3, "BBB (low)": 1}
    with pytest.raises(InputError, match="are the same rating"):
        mix({"Baa3": 1, "BBB-": 1})
    with pytest.raises(InputError, match="cannot be true"):
        mix({"AAA": True})
