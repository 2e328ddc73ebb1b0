"""One piece of work, and the peers that can do the same."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from fastadapt.audio.synthesis import Voice, sentence, speak
from fastadapt.support.arrays import Array

RATE = 16000
CHILD = Voice(1.3, 260)

Work: TypeAlias = Callable[[], Any]


@dataclass(frozen=True)
class Workload:
    """
    Attributes:
        what: its size, in words.
        audio_seconds: the speech that one run stands for; None if it takes none.
        run: does the work once.
        peers: by name, what sets a peer up for the same work. That raises ImportError if the peer is not installed,
            and AssertionError if its answer is not ours.
    """

    what: str
    audio_seconds: float | None
    run: Work
    peers: Mapping[str, Callable[[], Work]] = field(default_factory=dict)


@cache
def speech(sentences: int, seed: int = 0) -> tuple[Array, str]:
    """A child's samples at full scale 1, and their words. Most of a second of pause follows each sentence."""
    random = np.random.default_rng(seed)
    texts = [" ".join(sentence(random)) for _ in range(sentences)]
    pause = speak(CHILD, [], rate=RATE)
    parts = [part for n, text in enumerate(texts) for part in (speak(CHILD, text, rate=RATE, seed=seed + n), pause)]
    return np.concatenate(parts), " ".join(texts)
