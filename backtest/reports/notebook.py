"""Reports and progress in Jupyter."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby

from backtest.reports.blocks import Block, Chart, Drawing

_QUIET_SECONDS = 0.5  # before a bar appears, and between its updates


def in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def draw_report(blocks: Sequence[Block]) -> None:
    """Charts go through Plotly's own renderer, which the user may have chosen."""
    from IPython.display import display

    from backtest.reports.figures import CONTROLS, figure
    from backtest.reports.html import fragment

    shown = [block for block in blocks if not (isinstance(block, Chart) and block.page_only)]
    for drawings, group in groupby(shown, lambda block: isinstance(block, Drawing)):
        run = list(group)
        for chart in (block for block in run if isinstance(block, Drawing)):
            figure(chart, titled=True).show(config=CONTROLS)
        if not drawings:
            display({"text/html": fragment(run)}, raw=True)


@contextmanager
def progress_bar(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Quick work shows nothing, and a bar leaves nothing behind."""
    from IPython.display import DisplayHandle

    handle, shown, last = DisplayHandle(), False, time.monotonic()

    def show(done: int) -> None:
        nonlocal shown, last
        if time.monotonic() - last > _QUIET_SECONDS:
            bar = f'{label} <progress value="{done}" max="{total}"></progress> {done / max(total, 1):.0%}'
            (handle.update if shown else handle.display)({"text/html": bar}, raw=True)
            shown, last = True, time.monotonic()

    try:
        yield show
    finally:
        if shown:
            handle.update({"text/html": ""}, raw=True)
