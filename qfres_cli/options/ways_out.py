"""Offer a way out of a refusal only if it would run.

A check knows what is wrong, but not what else the user has asked for. So it only proposes changes
to the options, and each is tried here. Where a change leads to another refusal, that one's
proposals are followed in turn, and the user is told all the changes at once.
"""

from collections.abc import Callable

from qfres_cli.errors import QfresError
from qfres_cli.messages import WayOut
from qfres_cli.options.checked import Options

Attempt = Callable[[Options], object]
"""Raises a `QfresError` unless these options can run."""

_MOST_STEPS = 5
"""Refusals to follow, one after the other. The work grows as a power of this."""

_MOST_OFFERED = 3
"""More ways out than these would make a message hard to read."""


def keep_working_ways(refusal: QfresError, options: Options, attempt: Attempt) -> None:
    """Leave only those ways out in a refusal's message that pass `attempt`.

    Args:
        refusal: What `options` met. Its message is changed in place.
        options: The options as the user gave them.
        attempt: Tries other options, and must have no lasting effect.
    """
    search = _Search(options, attempt)
    working: list[WayOut] = []
    for proposal in refusal.ways_out:
        way_out = search.complete(proposal, _MOST_STEPS)
        if way_out is None:
            continue
        way_out = search.without_needless(way_out)
        # One that asks for all that another does, and more, would help nobody.
        if not any(_includes(way_out, earlier) for earlier in working):
            working = [earlier for earlier in working if not _includes(earlier, way_out)]
            working.append(way_out)
        if len(working) == _MOST_OFFERED:
            break
    refusal.offer(working)


def _includes(larger: WayOut, smaller: WayOut) -> bool:
    return all(name in larger and larger[name] == value for name, value in smaller.items())


class _Search:
    """A depth-first search from refused options to some that run."""

    def __init__(self, options: Options, attempt: Attempt) -> None:
        self._options = options
        self._attempt = attempt
        self._refused: list[WayOut] = [{}]  # no change at all is known to fail

    def complete(self, proposal: WayOut, steps: int) -> WayOut | None:
        """The proposal with any further changes that it needs, or None if none were found."""
        try:
            changes = {name: value for name, value in proposal.items() if self._alters(name, value)}
        except QfresError:  # such as a backend that is not installed
            return None
        if changes in self._refused or steps == 0:
            return None

        try:
            self._attempt(self._options.changed(changes))
        except QfresError as refusal:
            self._refused.append(changes)
            further_proposals = refusal.ways_out
        else:
            return changes

        for further in further_proposals:
            way_out = self.complete({**changes, **further}, steps - 1)
            if way_out is not None:
                return way_out
        return None

    def without_needless(self, way_out: WayOut) -> WayOut:
        """A working way out, less each change that a later one has made needless."""
        for name in list(way_out):
            others = {other: value for other, value in way_out.items() if other != name}
            if self.complete(others, steps=1) is not None:
                way_out = others
        return way_out

    def _alters(self, name: str, value: object) -> bool:
        """Whether this is a change. Nobody should be told to drop what they never gave."""
        return self._options.changed({name: value}) != self._options
