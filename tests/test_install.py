"""An installed copy works from any folder, with its migrations and templates."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
# No type of these is in the public API or in cli.py, and reading them is half of mypy's work.
UNSEEN_LIBRARIES = ("sqlalchemy", "alembic", "psycopg", "httpx", "holidays", "distributed", "IPython", "arch", "rich")
PIPS_RECORDS = ("RECORD", "direct_url.json")


def call(*command, **options):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def wheel(folder):
    call(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=ROOT)
    return next(folder.glob("*.whl"))


def git_url(folder):
    """Commit the working tree to a repository of its own, so that changes not yet committed are tested too."""
    shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(".*", "*.db", "__pycache__"))
    git = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init"], ["add", "."], ["commit", "-m", "test"]):
        call(*git, *command)
    return f"git+{folder.as_uri()}"


def install(folder, source):
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--no-compile"]
    call(sys.executable, "-m", "pip", "install", *offline, "--target", folder / "installed", source(folder / "source"))
    return folder / "installed"


def files_in(target):
    """Give what was installed, but for pip's record of where it came from."""
    paths = [path for path in target.rglob("*") if path.is_file() and path.suffix != ".pyc"]
    return {path.relative_to(target): path.read_bytes() for path in paths if path.name not in PIPS_RECORDS}


@pytest.fixture(scope="module")
def target(tmp_path_factory):
    return install(tmp_path_factory.mktemp("wheel"), wheel)


def test_a_git_url_installs_the_very_files_of_the_wheel(target, tmp_path):
    files = files_in(install(tmp_path, git_url))
    assert Path("migrations", "env.py") in files
    assert files == files_in(target)


def test_a_users_script_passes_strict_mypy_against_the_wheel_and_a_slip_in_the_command_line_does_not(target, tmp_path):
    shutil.copy(ROOT / "tests" / "user_script.py", tmp_path)
    slips = {"levels=levels or None": "level=levels", "refit=refit, buffer=": "refit=refit, bufer="}
    text = re.sub(r"\s*\n\s*(?=buffer=buffer)", " ", (target / "cli.py").read_text())
    for right, wrong in slips.items():
        text = text.replace(right, wrong)
    (tmp_path / "slips.py").write_text(text)
    unseen = ",".join(f"{name},{name}.*" for name in UNSEEN_LIBRARIES)
    (tmp_path / "mypy.ini").write_text(
        f"[mypy]\n[mypy-{unseen}]\nfollow_imports = skip\nfollow_imports_for_stubs = true\n"
    )
    command = [sys.executable, "-m", "mypy", "--strict", "--cache-dir", os.devnull, "user_script.py", "slips.py"]
    done = subprocess.run(
        command, capture_output=True, text=True, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(target)}
    )
    errors = [line for line in done.stdout.splitlines() if ": error:" in line]
    found = [re.search(r'^slips.py.*Unexpected keyword argument "(\w+)"', line) for line in errors]
    assert [match and match[1] for match in found] == ["bufer", "level"], done.stdout


def test_the_demo_runs_from_another_folder(target, tmp_path):
    place = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(target), "TRANCHELAB_DB": "demo.db"}}
    where = "import backtest, migrations; print(backtest.__file__); print(migrations.__file__)"
    assert all(line.startswith(str(target)) for line in call(sys.executable, "-c", where, **place).splitlines())

    demo = json.loads(call(target / "bin" / "tranchelab", "demo", "--json", **place))
    issues = [row["issue"] for row in demo["results"]]
    assert (issues[0][:4], issues[-1][:4]) == ("1994", "2009")
    assert {row["end"][:4] for row in demo["results"] if row["outcome"] == "cash_out"} == {"2008"}
    assert "Watchlist on" in (tmp_path / demo["page"]).read_text("utf-8")
    stored = json.loads(call(target / "bin" / "tranchelab", "runs", "list", "--json", **place))["runs"]
    assert [(run["run"], run["status"]) for run in stored] == [(run, "complete") for run in demo["runs"]]
