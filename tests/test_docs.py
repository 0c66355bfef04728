"""The manual is held to the product: its references are up to date and whole, and its samples work."""

import pkgutil
import re
import shlex
import sqlite3
import subprocess
import sys
from contextlib import closing
from importlib import import_module
from pathlib import Path

import pytest

import backtest
from backtest import extend
from backtest.store.schema import metadata, views
from docs import generate
from docs.generate import leaves
from marketdata.sections import Section

ROOT = Path(__file__).parent.parent
PAGES = {path.name: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]}
COMMANDS = leaves()


def samples(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", PAGES[page])


def quoted_words(*pages):
    texts = [re.sub(r"(?s)```.*?```", "", PAGES[page]) for page in pages or PAGES]
    return {word for text in texts for code in re.findall(r"`([^`]+)`", text) for word in re.findall(r"[\w-]+", code)}


def subclasses(base):
    return [found for one in base.__subclasses__() for found in (one, *subclasses(one))]


@pytest.mark.parametrize("page", generate.PAGES)
def test_a_generated_reference_is_up_to_date(page):
    assert generate.PAGES[page](PAGES[page]) == PAGES[page], "run: python docs/generate.py"


def test_the_reference_follows_the_codes_keys_and_defaults_and_keeps_the_meanings():
    comment = (
        "<!-- keys of strategies.leverage.Cppi -->\n\n| Key | Default (other choices) | Meaning |\n|---|---|---|\n"
    )
    stale = comment + "| `floor`, `gone` | 7; 8 | Protected |\n"
    assert generate.keys_page(stale) == comment + "| `floor` | 1 | Protected |\n| `multiplier` | 30 | |\n"


def test_every_command_and_option_is_in_the_reference():
    flags = {flag for one in COMMANDS.values() for p in one.params for flag in (*p.opts, *p.secondary_opts)}
    wanted = {word for name in COMMANDS for word in name} | {flag for flag in flags if flag.startswith("--")}
    assert wanted - quoted_words("commands.md") == set()
    assert {word for word in quoted_words() if word.startswith("--")} - flags == {
        "--help",
        "--install-completion",
        "--show-completion",
    }


def test_every_deal_key_is_in_the_reference_with_a_meaning():
    packages = ("backtest", "strategies", "instruments", "marketdata")
    for package in map(import_module, packages):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            import_module(module.name)
    sections = [one for one in subclasses(Section) if one.__module__.startswith(packages)]
    keys = {field.alias or name for one in sections for name, field in one.model_fields.items()}
    assert len(keys) > 150
    assert keys - quoted_words("keys.md") == set()
    assert re.findall(r"(?m)^.*\| \|$", PAGES["keys.md"]) == []


def test_every_public_name_and_stored_column_is_in_the_manual():
    assert set(backtest.__all__) - quoted_words("api.md") == set()
    assert set(extend.__all__) - quoted_words("extending.md") == set()
    stored = {name for table in (metadata.tables | views.tables).values() for name in (table.name, *table.c.keys())}
    assert stored - quoted_words("database.md") == set()


@pytest.mark.parametrize("page", sorted(PAGES))
def test_every_link_leads_somewhere(page):
    for file, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", PAGES[page])):
        path = (ROOT if page == "README.md" else ROOT / "docs") / (file or page)
        assert path.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", PAGES[path.name])
            assert anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings]


def test_the_api_sample_runs(capsys):
    exec(samples("api.md", "python")[0], {})
    assert "Simulation of cpdo-sample" in capsys.readouterr().out


def test_the_sample_rule_sets_the_leverage(tmp_path):
    (tmp_path / "my_rules.py").write_text(samples("extending.md", "python")[0])
    market = '[market]\nspread = "sample_credit_spread"\ncurve = 0.05\n'
    (tmp_path / "deal.toml").write_text(f'kind = "cpdo"\n{samples("extending.md", "toml")[0]}{market}')
    first = backtest.run(tmp_path / "deal.toml", issue="2006-07-03", as_of="2006-07-10").nav.iloc[0]
    assert first["leverage"] == pytest.approx(0.2 * first["spread_bp"])


def test_the_sample_files_are_read_as_they_are_meant(tmp_path):
    def saved(page, language="csv", number=0):
        (path := tmp_path / f"{page}{number}.{language}").write_text(samples(page, language)[number])
        return str(path)

    def with_file(template, key, page):
        return backtest.load_deal(template, {key: saved(page)}).document

    assert backtest.load_deal(saved("deal-file.md", "toml")).name == "Series 4"
    assert backtest.read(saved("data.md"))["cdx_ig_5y (bp)"].tolist() == [33.5, 35.1]
    assert with_file("cpdo-standard", "rating.scale", "deal-file.md")["rating"]["scale"]["limits"][2][2] == 0.05
    fixed, floating = with_file("cdo-bb-pool", "terms.pool", "cdo.md")["terms"]["pool"]
    assert (fixed["coupon"], floating["spread_bp"], floating["recovery"]) == (0.0625, 380, 0.6)
    loan = with_file("clo-us", "terms.pool", "rate-a-clo.md")["terms"]["pool"][0]
    assert (loan["spread_bp"], loan["floor"], loan["price"]) == pytest.approx((375, 0.005, 0.985))
    assert with_file("cdx-tranches", "terms.credits", "cdco.md")["terms"]["credits"][1]["spread_bp"]["5y"] == 520
    assert backtest.price("itraxx-s8", quotes=saved("cdco.md", number=1)).summary["base_correlation"].notna().all()


def test_the_sample_queries_find_the_ratings_and_the_pd(tranchelab):
    options = ("--paths", 200, "--json")
    reviews = tranchelab("surveil", "cpdo-sample", "--issue", "2008-07-03", "--every", "1y", *options).json["reviews"]
    (summary,) = tranchelab("simulate", "cpdo-standard", *options).json["summary"]
    with closing(sqlite3.connect("tranchelab.db")) as connection:
        ratings, pds = (connection.execute(query).fetchall() for query in samples("database.md", "sql"))
    assert [row[-1] for row in ratings] == [review["rating"] for review in reviews]
    assert pds == [(2, 0, summary["pd"])]


@pytest.mark.parametrize("name", COMMANDS, ids=" ".join)
def test_each_commands_help_has_an_example_that_parses(tranchelab, name):
    command = COMMANDS[name]
    words = shlex.split(command.epilog.removeprefix("Example: tranchelab "))
    assert tuple(words[: len(name)]) == name and not command.make_context("tranchelab", words[len(name) :]).args
    assert "Example: tranchelab" in (text := tranchelab(*name, "--help").out) and "╭─ Options" in text


def test_help_groups_the_commands_and_loads_no_heavy_library():
    code = "import cli, sys\ntry: cli.main()\nfinally: print({'pandas', 'numpy', 'pydantic'} & sys.modules.keys())"
    out = subprocess.run([sys.executable, "-c", code, "--help"], capture_output=True, text=True, cwd=ROOT).stdout
    assert re.findall(r"─ ([A-Z][\w ]+) ─", out)[1:] == [
        "Start",
        "History",
        "Ratings and models",
        "Prices and risk",
        "The store",
    ]
    assert out.endswith("set()\n")


def test_the_shell_completes_commands_templates_and_deal_files(tranchelab, monkeypatch):
    def completed(line):
        shell = {"_TRANCHELAB_COMPLETE": "complete_bash", "COMP_WORDS": line, "COMP_CWORD": str(line.count(" "))}
        for name, value in shell.items():
            monkeypatch.setenv(name, value)
        return tranchelab().out.split()

    Path("cco-mine.toml").touch()
    assert completed("tranchelab su") == ["surveil"]
    assert {"cco-oil-sample", "cco-mine.toml"} <= set(completed("tranchelab run cco"))
