"""Do a task in its own environment: `python tasks.py demo`, `test`, `lint`, `test-lowest`, `bench` or `mutants`.

It needs only Python 3.11 or later, and is the one copy of these steps: the Makefile calls it. Further arguments go to
the demo, to pytest, to the benchmarks or to mutmut. The variable VENV names another folder for the environment.
"""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
SOURCE = ["cli.py", "backtest", "strategies", "instruments", "marketdata"]
# FinancePy is under the GPL and both have their own pins, so these peers never share tranchelab's environment.
PEERS = {
    "TRANCHELAB_FINANCEPY_ENV": (".venv-financepy", "financepy>=1.1,<2"),
    "TRANCHELAB_ORE_ENV": (".venv-ore", "open-source-risk-engine==1.8.17.*"),
}


class Environment:
    """A virtual environment, which is made when it is first named."""

    def __init__(self, folder: str) -> None:
        self.folder = ROOT / folder
        self.programs = self.folder / ("Scripts" if os.name == "nt" else "bin")
        if not self.programs.is_dir():
            call(sys.executable, "-m", "venv", self.folder)

    def run(self, program: str, *arguments: str | Path) -> None:
        call(self.programs / program, *arguments)

    def install(self, name: str, *requirements: str) -> None:
        """Install with pip, unless that has been done under this name since pyproject.toml last changed."""
        stamp = self.folder / f".installed-{name}"
        if not stamp.exists() or stamp.stat().st_mtime < (ROOT / "pyproject.toml").stat().st_mtime:
            self.run("python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *requirements)
            stamp.touch()


def call(*command: str | Path) -> None:
    """Show a command and run it. If it fails, so does the task."""
    words = [str(word) for word in command]
    print(" ".join(words).replace(f"{ROOT}{os.sep}", ""), file=sys.stderr)
    if status := subprocess.run(words, cwd=ROOT).returncode:
        sys.exit(status)


def with_tranchelab(extra: str = "") -> Environment:
    environment = Environment(os.environ.get("VENV") or ".venv")
    environment.install(extra or "plain", "--editable", f".[{extra}]" if extra else ".")
    return environment


def run_suite(environment: Environment, arguments: tuple[str, ...]) -> None:
    os.environ["PYTHONUTF8"] = "1"  # the tests' own files are in UTF-8, whatever the system's code page
    environment.run("python", "-m", "compileall", "-q", *SOURCE)  # which spares each process that the tests start
    environment.run("pytest", "-q", "-n", "2", "--dist", "loadfile", "--no-loadscope-reorder", *arguments)


def demo(*arguments: str) -> None:
    with_tranchelab().run("tranchelab", "demo", *arguments)


def lint() -> None:
    environment = with_tranchelab("test")
    environment.run("ruff", "check", ".")
    environment.run("ruff", "format", "--check", ".")
    environment.run("mypy")
    environment.run("lint-imports")


def test(*arguments: str) -> None:
    lint()
    run_suite(with_tranchelab("test"), arguments)


def test_lowest(*arguments: str) -> None:
    """Run the suite on the lowest version of each package that pyproject.toml names. pip cannot choose those."""
    environment = Environment(os.environ.get("VENV") or ".venv-lowest")
    environment.install("uv", "uv")
    lowest = ["--resolution", "lowest-direct", "--python", str(environment.folder)]
    extras = ["--extra", "test", "--extra", "postgres", "--extra", "cluster"]
    environment.run("uv", "pip", "install", "--quiet", *lowest, "-r", "pyproject.toml", *extras, "-e", ".")
    run_suite(environment, arguments)


def bench(*arguments: str) -> None:
    for variable, (folder, requirement) in PEERS.items():
        if not os.environ.get(variable):
            Environment(folder).install("peer", requirement)
    with_tranchelab("bench").run("python", "-m", "benchmarks", *arguments)


def mutants(*arguments: str) -> None:
    with_tranchelab("mutants").run("python", "tests/mutation/run.py", *arguments)


TASKS = {"demo": demo, "test": test, "lint": lint, "test-lowest": test_lowest, "bench": bench, "mutants": mutants}

if __name__ == "__main__":
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"tranchelab needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit(f"Name a task: {', '.join(TASKS)}.")
    TASKS[sys.argv[1]](*sys.argv[2:])
