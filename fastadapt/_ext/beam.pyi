from fastadapt.support.arrays import Array

class Search:
    def __init__(
        self,
        tree: object,
        language: object,
        columns: Array,
        filler_costs: Array,
        language_weight: float,
        word_penalty: float,
        beam: float,
        word_beam: float,
        sentences: bool,
        spots: bool,
    ) -> None:
        """`tree` and `language` are records of arrays: a LexicalTree and a LanguageModel.

        `columns` (S,) says where each senone is in the scores that `advance` takes. With `sentences`, one may end and
        another begin in a pause. With `spots`, one may leave the filler model at any frame.
        """

    def reserve(self, vertices: int) -> None: ...
    def start(self, transitions: Array, max_active: int, most_bytes: int) -> None:
        """Begin an utterance. The network built so far is kept if it is under `most_bytes`."""

    def advance(self, scores: Array, filler: Array, best: Array) -> None:
        """Take float32 log-likelihoods (t, n), the filler model's (t,), and the best of each frame (t,).

        Scores are ratios to the filler model. Word ends get new indices.
        """

    def best(self, finished: bool) -> tuple[int, float, bool, float, float]:
        """End the paths here, until the next call. Gives the best one's last word end or -1; its score; whether it
        is a whole sentence; the probability of a last word that is guessed from its first phones; HMMs per frame."""

    def word_end(self, index: int) -> tuple[int, int, int, int, float, float]:
        """The fields of a WordEnd in beam.h, but for its owner."""

    def path(self, last: int) -> list[int]:
        """In order, the indices of the word ends that lead to the `last`."""

    def links(self, last: int) -> list[tuple[int, int, int, float, float]]:
        """The fields of a `lattice.Link` for each of those."""

    def rivals(self, last: int, most: int, widest: float, is_whole: bool) -> list[tuple[int, int, list[int], float]]:
        """The other ways to that path's word ends, at `most` so many to each, that are under `widest` nats behind.

        Each has the range of the path's words that it replaces, its own words, and the nats. If the path `is_whole`,
        they must be whole sentences too.
        """

    def ending(self, first: int, last: int, least: float, of_states: Array | None = None) -> dict[int, float]:
        """By index, the scores of word ends from frame `first` to `last` that reach `least` plus their `of_states`."""
