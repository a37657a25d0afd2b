"""Announce a long run early, from the measured pace of its first work.

Most chunks take under a second, so the finished ones soon tell how long the rest will take. A chunk
with many distinct circuits can take minutes, so the loops over those time themselves too.

Work that comes before the first chunk has no pace to measure. It says what it is `doing`, and the
command line shows that.
"""

import contextlib
import math
import mmap
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import ParamSpec, TypeVar

from qfres_cli.core.wording import duration_text

Step = TypeVar("Step")
Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")

LONG_WAIT = 15
"""Seconds of work that are announced."""

_SECONDS_TO_MEASURE = 2
"""A pace is trusted once it has been measured for so long."""

_SLOW_FIRST_CHUNK = 5
"""Seconds. A first chunk also sets things up, so it only counts if the next would come too late."""

_CORRECTION_FACTOR = 3
"""An announced time is corrected if it turns out so many times too long or too short."""


class SlowSimulation(UserWarning):
    """A simulation is about to take a long time."""


def _rough_text(seconds: float) -> str:
    """A time in steps of 5 seconds, or of a minute from two minutes on, as it is only a guess."""
    step = 5 if seconds < 120 else 60
    n_steps = max(1, round(seconds / step))
    return duration_text(step * n_steps)


class Pace:
    """Estimates how long one run takes, and warns with `SlowSimulation` if that is long."""

    def __init__(self) -> None:
        shared_memory = mmap.mmap(-1, length=8)  # -1 stands for no file
        self._announced = memoryview(shared_memory).cast("Q")
        """One number: the seconds in all that were announced, or 0. Forked workers share it."""

        self.start(chunks=1, workers=1)

    def start(self, chunks: int, workers: int) -> None:
        """Start the clock. The workers take the chunks in turns, one each."""
        self._workers = workers
        self._turns = math.ceil(chunks / workers)
        self._chunks_done = 0
        self._started = time.monotonic()
        self._first_done = self._started

    def expect(self, seconds: float, work: str = "resampling", remedy: str = "") -> None:
        """Announce a guess at the whole run's time, if it is long and none has been announced.

        Args:
            seconds: The guess.
            work: What takes the time. The warning begins with this.
            remedy: How to make it quicker, if there is a way.
        """
        if self._announced[0] == 0 and seconds >= LONG_WAIT:
            self._announced[0] = math.ceil(seconds)
            message = f"{work} will take about {_rough_text(seconds)}"
            if remedy:
                message += f": {remedy}"
            warnings.warn(message, SlowSimulation, stacklevel=2)

    def expect_for_each_chunk(self, seconds: float) -> None:
        """Take a guess at one chunk's time."""
        self.expect(seconds * self._turns)

    def chunk_done(self) -> None:
        """Count a finished chunk, and announce or correct the run's time if that is now due."""
        now = time.monotonic()
        turn, place_in_turn = divmod(self._chunks_done, self._workers)
        self._chunks_done += 1

        # The first chunk of each turn gives the pace. After the last turn there is nothing to tell.
        turns_left = self._turns - turn - 1
        if place_in_turn > 0 or turns_left == 0:
            return

        elapsed = now - self._started
        if turn == 0:
            self._first_done = now
            if elapsed >= _SLOW_FIRST_CHUNK:
                self.expect_for_each_chunk(elapsed)
        elif now - self._first_done >= _SECONDS_TO_MEASURE:
            seconds_a_turn = (now - self._first_done) / turn
            self._announce_or_correct(elapsed, remaining=seconds_a_turn * turns_left)

    def _announce_or_correct(self, elapsed: float, remaining: float) -> None:
        """Act on a measured pace. Both times are in seconds."""
        seconds = elapsed + remaining
        announced = self._announced[0]
        if announced == 0:
            if remaining >= LONG_WAIT / 2:  # or it is too late to be news
                self.expect(seconds)
        elif max(seconds, announced) > _CORRECTION_FACTOR * min(seconds, announced):
            self._announced[0] = math.ceil(seconds)
            message = f"resampling will now take about {_rough_text(remaining)} more"
            warnings.warn(message, SlowSimulation, stacklevel=2)

    def listening(self, work: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        """`work`, wrapped so that each `timed` loop in it reports to this pace, on any thread."""

        def reporting_work(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            token = _listener.set(self)
            try:
                return work(*args, **kwargs)
            finally:
                _listener.reset(token)

        return reporting_work


_listener: ContextVar[Pace | None] = ContextVar("listener", default=None)
"""The pace of the run whose chunk this thread is working on. It changes no result."""


def timed(steps: Sequence[Step], costs: Sequence[float], repeats: int = 1) -> Iterator[Step]:
    """The steps of a loop that takes most of a chunk's time. A listening `Pace` is told how much.

    Args:
        steps: What the loop goes over.
        costs: In proportion to the time that each step takes.
        repeats: How often the chunk does this work.
    """
    pace = _listener.get()
    started = time.monotonic()
    cost_done = 0.0
    for step, cost in zip(steps, costs, strict=True):
        yield step
        cost_done += cost
        elapsed = time.monotonic() - started
        if pace and elapsed >= _SECONDS_TO_MEASURE:
            chunk_seconds = repeats * elapsed * sum(costs) / cost_done
            pace.expect_for_each_chunk(chunk_seconds)
            pace = None  # one guess is enough


Watcher = Callable[[str], AbstractContextManager[object]]
"""Takes the name of an activity, and shows it for as long as the block that it returns lasts."""

_watcher: ContextVar[Watcher] = ContextVar("watcher", default=contextlib.nullcontext)
"""Who is told what this thread is doing. By default nobody is."""


@contextlib.contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    """Tell a watcher of all that this thread is `doing` during the block."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def doing(activity: str, number: int = 0, total: int = 1) -> AbstractContextManager[object]:
    """A block of work that is slow enough to need a name. Such blocks may nest.

    Args:
        activity: A few words, such as "compiling".
        number: Which of several like blocks this is, from 0.
        total: How many of them there are.
    """
    if total > 1:
        activity += f" {number + 1}/{total}"
    return _watcher.get()(activity)
