"""Every command in the manual and in the templates' comments runs, in order, on invented data and with little work."""

import re
import shlex
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import backtest
from backtest.deals.templates import templates
from docs.generate import leaves
from marketdata.dates.periods import Period
from tests import invented_files
from tests.backtest.test_data_fetch import publisher  # noqa: F401 (it stands in for every download's host)

ROOT = Path(__file__).parent.parent
FEW_PATHS = {"risk": "1000", "hedge": "1000", "allocate": "1000"}  # these fit regressions; the rest take 100
FROM_NOTHING = ("README.md", "tutorial.md", "free-data.md", "rate-a-clo.md", "hedge-a-tranche.md", "nightly.md")
SMALL_CLO = (
    "--set terms.pool=[{count=20,par=25,rating='B2',spread_bp=350,maturity='2y'}] "
    "--set terms.reinvestment_period=1y --set terms.non_call=1y --set strategy.reinvest.tenor=2y"
)
# Options that only shrink the work, for the commands that begin with each pattern.
LESS_WORK = {
    r"(cashflows|simulate|sweep|run) clo(?!.*terms.pool)": f"{SMALL_CLO} --set terms.maturity=3y",
    r"surveil clo-us": "--set model.mark_paths=0 --every 5y",
    r"(run|simulate|stress|surveil|validate) cpdo-(?!.*--live)": "--set terms.maturity=4y",
    r"(simulate|sweep|surveil|stress) note.toml|run note.toml --issue-from": "--set terms.maturity=2y",
    r"surveil cpdo-s|run (cpdo-|examples/)": "--as-of 2006-09-29",
    r"surveil (cpdo-garch|note.toml)": "--as-of 2007-01-31",
    r"run (cco-gsi-2005|cco-world-bank|cdco-2005)": "--set terms.maturity=1y",
    r"run (cco-|cdo-|clo-|note).* --issue-from": "--every 8y",
    r"run cdo-bb-pool": "--set model.mark_paths=0",
    r"validate cco-gsi-2005": "--every 3y",
    r"validate spread-wti-rolling": "--set terms.maturity=3m",
    r"run (spread|forward|future)-[a-z-]+$": "--as-of 2019-01-18",
    r"run spread-crack --issue": "--as-of 2011-12-09",
}
OPTIONS = {name: {flag for one in command.params for flag in one.opts} for name, command in leaves().items()}


def in_page(path):
    """Give the lines of a page's shell samples, and the commands that its text quotes."""
    found = re.findall(r"(?s)```(\w*)\n(.*?)```|`(tranchelab [^`]+)`", path.read_text("utf-8"))
    lines = [line for kind, block, quoted in found for line in (block.splitlines() if kind == "sh" else [quoted])]
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def in_template(path):
    lines = re.findall(r"(?m)^#.*?[ '](tranchelab [^'\n]+)", path.read_text("utf-8"))
    return [shlex.split(line) for line in lines]


PAGES = {path.name: found for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if (found := in_page(path))}
PAGES.pop("architecture.md", None)  # it traces two commands that README.md and nightly.md set up and run


@pytest.fixture(scope="module")
def stocked_store(tmp_path_factory):
    path = tmp_path_factory.mktemp("manual") / "tranchelab.db"
    backtest.Store(path).add(invented_files.stock())
    return path


@pytest.fixture
def typed(tranchelab, publisher):  # noqa: F811
    """Run a line as a reader would type it, after making the files that it names."""
    publisher.replies, started = invented_files.Published(), []
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])

    def run(line):
        program, *words = (word.replace("8786", port) for word in line)
        if program == "make":  # which runs this test
            assert f"\n{words[0]}:" in (ROOT / "Makefile").read_text()
        elif program == "dask":
            started.append(subprocess.Popen([sys.executable, "-m", "dask", *words[:-1]], stderr=subprocess.DEVNULL))
        else:
            assert program == "tranchelab"
            for name in (word.rpartition("=")[2] for word in words):
                if name in invented_files.FILES and not Path(name).exists():
                    invented_files.FILES[name](Path(name))
            return with_less_work(words)

    def with_less_work(words):
        line, few = " ".join(words), []
        if "--every" in words:  # a longer one may take its place
            Period.parse(words[words.index("--every") + 1])
        words = [str(ROOT / word) if word.startswith("examples/") else word for word in words]
        words += [word for start, less in LESS_WORK.items() if re.match(start, line) for word in less.split()]
        if "--paths" in OPTIONS.get((words[0],), ()):
            few = ["--paths", FEW_PATHS.get(words[0], "100")]
        done = tranchelab(*words, *few, status=None)
        if done.status == 2 and "--paths" in done.err and "--paths" not in words:  # nothing is simulated
            done = tranchelab(*words, status=None)
        allowed = (0, 3) if "--fail-on" in words else (0,)
        assert done.status in allowed, f"{shlex.join(words)}\n{done.err}"
        return done

    yield run
    for process in started:
        process.terminate()
    for process in started:
        process.wait()


@pytest.mark.parametrize("page", PAGES)
def test_a_pages_commands_run(typed, stocked_store, page):
    if page not in FROM_NOTHING:
        shutil.copy(stocked_store, ".")
    outputs = [typed(line) for line in PAGES[page]]
    if page == "tutorial.md":
        assert "2008-12" in outputs[2].out
        assert "The results are the same" in outputs[-1].out + outputs[-1].err


@pytest.mark.parametrize("name", templates())
def test_a_templates_commands_run_from_an_empty_folder(typed, name):
    lines = in_template(templates()[name])
    assert any(name in line for line in lines)
    for line in lines:
        typed(line)


@pytest.mark.parametrize("name", templates())
def test_a_template_replays_from_its_own_date_or_says_how_to_get_its_data(tranchelab, name):
    keys = backtest.load_deal(name).document
    issue = keys.get("issue") or keys["default_issue"]
    done = tranchelab("run", name, "--as-of", issue, "--json", status=None)
    if done.status:
        assert "'tranchelab data import FILE', under headings such as" in " ".join(done.err.split())
    else:
        assert {row["issue"] for row in done.json["results"]} == {issue}


@pytest.mark.parametrize("name", ["commodity-basket", "cco-world-bank", "spread-crack", "spread-gas-rolling"])
def test_the_downloads_that_an_error_advises_are_enough(tranchelab, typed, name):
    refusal = " ".join(tranchelab("run", name, status=2).err.split())
    for command in re.findall(r"'(tranchelab data fetch [^']+)'", refusal):
        typed(shlex.split(command))
    typed(["tranchelab", "run", name, "--step", "1y"])


def test_a_default_issue_gives_way_to_the_deals_own_and_to_the_option():
    def issued(keys, **options):
        result = backtest.run(backtest.load_deal("cpdo-sample", keys), as_of="2006-08-31", **options)
        assert any("its default_issue" in text for text in result.warnings) == (not keys)
        return f"{result.results['issue'][0]:%Y-%m-%d}"

    assert issued({}) == "2006-07-03"
    assert issued({"issue": "2006-08-01"}) == "2006-08-01"
    assert issued({"issue": "2006-08-01"}, issue="2006-08-15") == "2006-08-15"


def test_a_default_issue_dates_a_live_study_and_no_other():
    undated = backtest.load_deal("cpdo-sample", {"default_issue": None})
    options = {"as_of": "2006-08-31", "paths": 100}
    new, live = (backtest.simulate("cpdo-sample", live=live, **options) for live in (False, True))
    plain = backtest.simulate(undated, **options)
    assert new.summary.equals(plain.summary) and new.warnings == plain.warnings
    assert live.summary.equals(backtest.simulate(undated, live=True, issue="2006-07-03", **options).summary)
