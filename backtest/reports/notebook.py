"""Reports and progress in Jupyter."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from typing import cast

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
    for are_drawings, neighbours in groupby(shown, lambda block: isinstance(block, Drawing)):
        if are_drawings:
            for drawing in neighbours:
                figure(cast(Drawing, drawing), titled=True).show(config=CONTROLS)
        else:
            display({"text/html": fragment(list(neighbours))}, raw=True)


@contextmanager
def progress_bar(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Quick work shows nothing, and a bar leaves nothing behind."""
    from IPython.display import DisplayHandle

    handle = DisplayHandle()
    shown = False
    last = time.monotonic()

    def show(done: int) -> None:
        nonlocal shown, last
        if time.monotonic() - last > _QUIET_SECONDS:
            bar = f'{label} <progress value="{done}" max="{total}"></progress> {done / max(total, 1):.0%}'
            if shown:
                handle.update({"text/html": bar}, raw=True)
            else:
                handle.display({"text/html": bar}, raw=True)
            shown = True
            last = time.monotonic()

    try:
        yield show
    finally:
        if shown:
            handle.update({"text/html": ""}, raw=True)
