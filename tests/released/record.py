"""Record a release for the tests of the two promises, from invented data.

Run it in an empty folder, with the release's source first on PYTHONPATH: `python record.py DESTINATION`.
"""

import gzip
import json
import shlex
import sqlite3
import sys
from contextlib import closing, redirect_stdout, suppress
from importlib import import_module
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
from surface import parameters, surface
from typer.main import get_command

import backtest
import cli
from backtest.deals.templates import templates
from tests.invented_futures import DAYS, noisy

DEALS = {
    "cpdo": """kind = "cpdo"
issue = 2011-01-31
terms = { maturity = "2y" }
market = { spread = "index_spread", curve = "usd", default_rate = 0.002 }""",
    "cco": """kind = "cco"
issue = 2011-04-01
holding = { junior = 2 }
market = { curve = 0.02 }
model = { block_length = 5 }
[terms]
maturity = "1y"
swaps = [{ commodity = "metal", upper = 0.8, lower = 0.5, count = 4 }]
tranches = [{ name = "junior", attachment = 0, detachment = 2 }, { name = "senior", attachment = 2, detachment = 4 }]
""",
    "cdo": """kind = "cdo"
issue = 2009-01-05
market = { curve = 0.04, default_rates = { BB = "defaults" } }
model = { mark_paths = 1000 }
strategy = { hedge_ratings = ["BB"], allocation_bonds = { BB = 1 } }
[terms]
maturity = "2y"
pool = "pool.csv"
tranches = [{ name = "senior", par = 7, coupon = 0.04 }, { name = "equity" }]""",
    "cdco": """kind = "cdco"
market = { curve = 0.02, default_events = [] }
[terms]
maturity = "1y"
credits = [{ name = "index", count = 20, spread_bp = 200 }]
tranches = [{ name = "0-5", attachment = 0, detachment = 0.05 }]""",
    "spread": """kind = "calendar-spread"
issue = 2011-03-01
terms = { commodity = "wti", near = 1, far = 2, maturity = "5m" }
market = { curve = 0.02 }
model = { window = "2m" }""",
}
COMMANDS = """
data import daily.csv annual.csv futures.csv
data import revised.csv
data import shorter.csv --replace
data derive scale index_spread=2 --as doubled
run cpdo.toml --as-of 2011-03-31
run cpdo.toml --issue-from 2011-01-31 --issue-to 2011-04-29 --as-of 2011-04-29 --record quarter
run cco.toml spread.toml --as-of 2011-04-15
run cdo.toml
run cdco.toml --issue 2011-01-31 --step 6m
simulate cpdo.toml --paths 200
simulate cco.toml --paths 200 --as-of 2011-06-30
simulate cdco.toml --paths 200
surveil cpdo.toml cco.toml --every 1m --paths 200 --as-of 2011-06-01 --update --fail-on change
sweep cdco.toml --vary correlation=0.1,0.5 --paths 200
solve cdo.toml --key terms.tranches.senior.par --rating BBB --low 3 --high 9.5 --tranche senior --paths 200
calibrate cdo.toml
model-risk cdo.toml --model correlation=0.4 --paths 200
validate cdo.toml --from 2009-01-05 --to 2009-07-06 --every 6m --no-refit --paths 200
validate spread.toml --from 2011-06-01 --window 2m
stress cpdo.toml --as-of 2011-03-31 --shift index_spread=20
price cdco.toml --paths 200
price cdco.toml --quotes quotes.csv
price cdo.toml --paths 200
price spread.toml
risk cdo.toml --paths 1000 --level 0.9
risk spread.toml --level 0.9
hedge cdo.toml --bonds 2 --paths 1000
allocate cdo.toml --paths 1000
data list
data show index_spread --version 1
data check
report 1
runs list
runs show 1
runs compare 1 2
runs export 1 -o exported
runs rerun 1
runs delete 25
db upgrade
new
new cpdo-standard
"""
# These functions took any keyword, and passed it on to one of two others.
PASSED_ON = {
    "price": ("price_tranches", "price_position"),
    "risk": ("risk_tranches", "risk_positions"),
    "validate": ("validate_ratings", "validate_var"),
}


def input_files():
    rng = np.random.default_rng(1)
    spread, metal = (level * np.exp(rng.normal(0, 0.03, len(DAYS)).cumsum()) for level in (45, 100))
    daily = {"index_spread (bp)": spread, "metal (USD/t)": metal, "usd_3m (%)": 2 + metal / 500}
    return {f"{name}.toml": text for name, text in DEALS.items()} | {
        "daily.csv": pd.DataFrame(daily, DAYS).round(2).to_csv(),
        "futures.csv": noisy().iloc[:, :9].to_csv(),
        "annual.csv": "year,defaults (%),spare (%)\n2008,1,1\n2009,3,2\n2010,2,3\n2011,1,4\n",
        "revised.csv": "date,index_spread (bp)\n2011-02-01,47\n2011-07-01,50\n",
        "shorter.csv": "year,spare (%)\n2009,2\n2010,5\n",
        "pool.csv": "name,par,rating,coupon (%)\n" + "".join(f"bond {n},1,BB,6\n" for n in range(10)),
        "quotes.csv": "date,index (bp),0-5 (bp)\n2011-01-31,200,1500\n",
    }


def answer(command):
    with redirect_stdout(StringIO()) as out, suppress(SystemExit):
        get_command(cli.app).main([*shlex.split(command), "--json"], "tranchelab")
    return json.loads(out.getvalue())


def record(folder):
    files, deals = input_files(), {name: backtest.load_deal(name) for name in templates()}
    for name, text in files.items():
        Path(name).write_text(text)
    answers = {command: answer(command) for command in COMMANDS.strip().splitlines()}
    described = surface(deals.values())
    for name, studies in PASSED_ON.items():
        for study in studies:
            lines = parameters(name, getattr(import_module(f"backtest.studies.{study}"), study))
            described["api"] += [line for line in lines if "=" not in line and line not in described["api"]]
    with closing(sqlite3.connect("tranchelab.db")) as store:
        store.execute("VACUUM")
    recorded = {
        "files": files,
        "answers": answers,
        "templates": {name: [path.read_text(), deals[name].document] for name, path in templates().items()},
    }
    folder.mkdir(exist_ok=True)
    (folder / "surface.json").write_text(json.dumps(described, indent=0) + "\n")
    (folder / "commands.json.gz").write_bytes(gzip.compress(json.dumps(recorded).encode(), mtime=0))
    (folder / "store.sqlite.gz").write_bytes(gzip.compress(Path("tranchelab.db").read_bytes(), mtime=0))


if __name__ == "__main__":
    record(Path(sys.argv[1]))
