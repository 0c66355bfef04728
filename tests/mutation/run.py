"""`make mutants`: run mutmut on a copy of the sources, and print each module's score.

A mutant is tried again only if its function or its tests have changed, or if an argument such as `"*.alerts.*"`
names it. Delete `.mutants` to start afresh.
"""

import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib
from collections import Counter, defaultdict
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
COPY = ROOT / ".mutants"
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["mutmut"]

# Of these modules, only the functions named are mutated.
PARTS = {"instruments/cpdo/note.py": ("roll_index", "_enter_new_series", "_pay_half_bid_offer", "_realise")}


class DecoratorsAsCalls(ast.NodeTransformer):
    """Write `@property def f` as `def f` and then `f = property(f)`, because mutmut skips a decorated function."""

    def visit_FunctionDef(self, function):
        kept = [one for one in function.decorator_list if ast.unparse(one) in ("classmethod", "staticmethod")]
        applied = [one for one in reversed(function.decorator_list) if one not in kept]
        function.decorator_list = kept
        calls = [ast.parse(f"{function.name} = {ast.unparse(one)}({function.name})").body[0] for one in applied]
        return [function, *calls]


def mutated_only_in(functions, source):
    lines = []
    for line in source.splitlines():
        heading = re.match(r" *def (\w+)", line)
        if heading and heading[1] not in functions:
            line += "  # pragma: no mutate block"
        lines.append(line)
    return "\n".join(lines)


def copy_sources():
    COPY.mkdir(exist_ok=True)
    shutil.copy2(ROOT / "pyproject.toml", COPY)
    for folder in (*SETTINGS["source_paths"], "tests"):
        shutil.rmtree(COPY / folder, ignore_errors=True)
        shutil.copytree(ROOT / folder, COPY / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for path in SETTINGS["only_mutate"]:
        source = ast.unparse(DecoratorsAsCalls().visit(ast.parse((ROOT / path).read_text(encoding="utf-8"))))
        if path in PARTS:
            source = mutated_only_in(PARTS[path], source)
        (COPY / path).write_text(source, encoding="utf-8")
        shutil.copystat(ROOT / path, COPY / path)


def mutmut(*arguments, **options):
    quick = {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-m", "mutmut", *arguments]
    return subprocess.run(command, cwd=COPY, env=os.environ | quick, check=True, encoding="utf-8", **options).stdout


def print_scores():
    verdicts = defaultdict(Counter)
    for line in mutmut("results", "--all", "true", capture_output=True).splitlines():
        mutant, verdict = line.strip().split(": ")
        if verdict != "not checked":
            verdicts[mutant.rpartition(".")[0]][verdict] += 1
    print(f"{'Module':32}{'Mutants':>8}{'Killed':>8}{'Score':>8}")
    for module, counts in sorted(verdicts.items()):
        mutants, killed = counts.total(), counts["killed"]
        print(f"{module:32}{mutants:8}{killed:8}{killed / mutants:8.1%}")
    print(f"In {COPY.name}, `mutmut results` lists the rest, and `mutmut show NAME` gives one's change.")


if __name__ == "__main__":
    copy_sources()
    mutmut("run", "--max-children", "1", *sys.argv[1:])
    print_scores()
