"""What a user of Windows meets, as far as another system can show it."""

import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import typer.core

import backtest
import cli
import tasks
from backtest.commands import demo, process


def test_a_star_and_a_dollar_reach_the_command_as_they_were_typed(tranchelab, monkeypatch, capsys):
    Path("usd_notes.txt").touch()
    monkeypatch.setenv("HOUSE", "expanded")
    monkeypatch.setattr(typer.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(process, "run", lambda command: command())  # which leaves this process's signals alone
    for typed in ("usd_*", "$HOUSE"):
        monkeypatch.setattr(sys, "argv", ["tranchelab", "data", "show", typed])
        with pytest.raises(SystemExit):
            cli.main()
        assert f"'{typed}'" in capsys.readouterr().err


def test_patterns_of_files_work_from_a_shell_that_does_not_expand_them(tranchelab):
    Path("book [1]").mkdir()
    for name in ("b", "a"):
        Path(f"{name}.csv").write_text(f"date,{name} (bp)\n2011-01-03,50\n2011-01-04,51\n")
        Path(f"book [1]/{name}.toml").write_text(f'kind = "cpdo"\nmarket = {{ spread = "{name}", curve = 0.02 }}\n')
    imported = tranchelab("data", "import", "*.csv", "--json").json["series"]
    assert [series["name"] for series in imported] == ["a", "b"]
    results = tranchelab("run", "book [1]/?.toml", "--issue", "2011-01-03", "--json").json["results"]
    assert [row["deal"] for row in results] == ["a", "b"]
    assert tranchelab("data", "check", "book [1]/b*.toml").out == tranchelab("data", "check", "book [1]/b.toml").out
    assert "*.xlsx" in tranchelab("data", "import", "*.xlsx", status=2).err


@pytest.mark.parametrize("written", [r"C:\Users\me\tape.csv", r"C:\temp\new.csv", r"data\tape.xlsx"])
def test_a_path_with_backslashes_between_double_quotes_gets_a_hint(tmp_path, written):
    (deal := tmp_path / "deal.toml").write_text(f'kind = "cdo"\n[terms]\npool = "{written}"\n')
    with pytest.raises(backtest.InputError, match=r"deal\.toml.*Windows path between single quotes"):
        backtest.load_deal(deal)


def test_other_escapes_and_other_slips_get_no_such_hint(tmp_path):
    market = 'market = { spread = "index", curve = 0.02 }'
    (deal := tmp_path / "deal.toml").write_text(
        f'kind = "cpdo"\nname = "caf\\u00e9"  # not "C:\\temp\\new.csv"\n{market}'
    )
    assert backtest.load_deal(deal).name == "café"
    deal.write_text('kind = "cpdo\n')
    with pytest.raises(backtest.InputError, match=r"not a valid TOML deal file: [^.]*$"):
        backtest.load_deal(deal)


@pytest.mark.parametrize(
    ("windows", "folder", "enter", "store"),
    [(True, "Scripts", "{}", '"my book.db"'), (False, "bin", "source {}", "'my book.db'")],
)
def test_the_demos_next_lines_suit_the_shell(tmp_path, monkeypatch, windows, folder, enter, store):
    monkeypatch.chdir(tmp_path)
    (activate := Path(".venv", folder, "activate")).parent.mkdir(parents=True)
    activate.touch()
    monkeypatch.setattr(sys, "prefix", str(Path.cwd() / ".venv"))
    monkeypatch.setattr(demo, "which", lambda name: None)
    first, second, *_ = demo.next_steps("my book.db", windows)
    assert first.replace("'", "") == enter.format(activate)
    assert second.endswith(f"--db {store}")


def test_the_task_script_installs_once_and_finds_its_programs_under_scripts(tmp_path, monkeypatch):
    def call(*command):
        called.append([str(word) for word in command])
        (tmp_path / "Scripts").mkdir(exist_ok=True)

    called = []
    monkeypatch.setattr(tasks, "os", SimpleNamespace(name="nt", environ={"VENV": str(tmp_path)}))
    monkeypatch.setattr(tasks, "call", call)
    tasks.demo()
    tasks.demo()
    made, installed, *demos = called
    assert made == [sys.executable, "-m", "venv", str(tmp_path)]
    assert (installed[0], installed[-2:]) == (str(tmp_path / "Scripts" / "python"), ["--editable", "."])
    assert demos == [[str(tmp_path / "Scripts" / "tranchelab"), "demo"]] * 2
