"""Progress, shown in a terminal."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from sdp.engine.progress import watching


@contextmanager
def progress_bar() -> Iterator[None]:
    """Show the progress that work in this block reports, if stderr is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn

    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    columns = SpinnerColumn("line"), *Progress.get_default_columns()  # it turns even in a step that reports nothing
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Working", total=None)
        with watching(lambda stage, done, total: bar.update(task, description=stage, completed=done, total=total)):
            yield
