"""A progress bar with the time left, on stderr and only on a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from imgreal.cli.console import Console


@contextmanager
def progress_bar(console: Console, label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the fraction of the work that is done. Lines printed meanwhile go above the bar."""
    if console.quiet or not sys.stderr.isatty():
        yield lambda fraction: None
        return
    import rich.console
    from rich import progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(compact=True),
        progress.TextColumn("left"),
    )
    terminal = rich.console.Console(stderr=True, soft_wrap=True)
    with progress.Progress(
        *columns,
        console=terminal,
        transient=True,
        refresh_per_second=4,
        speed_estimate_period=3600,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(label, total=1)
        yield lambda fraction: bar.update(task, completed=fraction)
