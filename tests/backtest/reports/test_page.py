import re


def test_a_browser_with_no_network_draws_every_chart(tranchelab, browser, tmp_path):
    tranchelab("run", "cco-oil-sample", "--issue", "2012-03-01", "--step", "1m")  # it has both lines and bars
    tranchelab("report", 1, "--html", "page.html")
    page = browser(tmp_path / "page.html")
    assert page.console == []
    assert "Zoom" in page.buttons and not any("share" in title.lower() for title in page.buttons)
    assert page.charts == (tmp_path / "page.html").read_text().count('<div id="') >= 3


def test_the_page_files_the_terms_data_versions_assumptions_and_warnings(tranchelab, tmp_path):
    tranchelab("run", "cpdo-sample", "--issue", "2006-07-03", "--as-of", "2006-12-29", "--set", "coupon_bp=123")
    tranchelab("report", 1, "--html", "page.html")
    body = re.sub(r"(?s)<script.*?</script>", "", (tmp_path / "page.html").read_text())
    assert ">terms.coupon_bp</td><td>123.0</td>" in body
    assert ">sample_credit_spread</td><td>1</td>" in body
    assert "are fitted to their results" in body
    assert "sample_credit_spread is a proxy" in body
    assert not re.search(r'(src|href)="(?!data:)', body)


def test_a_page_that_cannot_be_written_is_named(tranchelab):
    tranchelab("simulate", "cpdo-standard", "--paths", 50, "--set", "maturity=1y")
    assert "cannot write absent/page.html" in tranchelab("report", 1, "--html", "absent/page.html", status=2).err
