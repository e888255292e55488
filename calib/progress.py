"""Progress on standard error: a bar with the time left in a terminal, and a few plain lines in a log."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

_LINES_IN_A_LOG = 5


class Progress:
    def __init__(self, show: bool) -> None:
        self._console = Console(stderr=True, quiet=not show, markup=False, highlight=False, soft_wrap=True)

    def say(self, message: str) -> None:
        self._console.print(message)

    @contextmanager
    def task(self, description: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        """Gives a function to call with the number of steps done, from any thread."""
        if self._console.quiet or not (self._console.is_terminal or self._console.is_jupyter):
            self.say(f"{description}...")
            yield self._line_writer(total or 0)
            return
        time_left = [bars.TextColumn("left"), bars.TimeRemainingColumn()] if total else []
        columns = (bars.TextColumn(description), bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeElapsedColumn())
        with bars.Progress(*columns, *time_left, console=self._console, refresh_per_second=2) as display:
            task = display.add_task(description, total=total)
            yield lambda steps: display.advance(task, steps)
            display.update(task, total=total or 1, completed=total or 1)

    def _line_writer(self, total: int) -> Callable[[int], None]:
        began, lock, done = time.monotonic(), threading.Lock(), 0

        def milestone(count: int) -> int:
            return count * _LINES_IN_A_LOG // total

        def advance(steps: int) -> None:
            nonlocal done
            with lock:
                done, elapsed = done + steps, time.monotonic() - began
                if steps < 0:
                    self.say("  starting again with a shorter step")
                elif done < total and elapsed > 2 and milestone(done) > milestone(done - steps):
                    self.say(f"  {done / total:.0%} done, about {elapsed * (total - done) / done:.0f} s left")

        return advance
