"""When an utterance is over. Every rule has one form: it has lasted so long, and then been silent so long."""

from typing import NamedTuple

from fastadapt.search.protocol import Endpoint


class Rule(NamedTuple):
    seconds: float  # that the utterance has lasted
    pauses: float  # of silence at its end, in units of the stream's `pause`

    def holds(self, seconds: float, pauses: float) -> bool:
        return seconds >= self.seconds and pauses >= self.pauses


# These hold whatever was said: a long pause; any breath in a long utterance; and the longest that a stream holds.
RULES = (Rule(0, 2.5), Rule(10, 0.3), Rule(15, 0))


def must_end(seconds: float, quiet: float, pause: float) -> bool:
    """Whether an utterance of these seconds is over, after `quiet` seconds in which the VAD heard no speech."""
    return any(rule.holds(seconds, quiet / pause) for rule in RULES)


def may_end(endpoint: Endpoint, quiet: float, pause: float) -> bool:
    """Whether the search's own rule holds. It knows better than the VAD where the last word ended."""
    return Rule(0, endpoint.wait).holds(0, max(quiet, endpoint.silence) / pause)
