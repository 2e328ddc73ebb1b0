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
    ) -> None:
        """`tree` and `language` are records of arrays: a LexicalTree and a LanguageModel.

        `columns` (S,) says where each senone is in the scores that `advance` takes.
        """

    def reserve(self, vertices: int) -> None: ...
    def start(self, transitions: Array, max_active: int, most_bytes: int) -> None:
        """Begin an utterance. The network built so far is kept if it is under `most_bytes`."""

    def advance(self, scores: Array) -> None: ...
    def best(self, finished: bool) -> tuple[list[tuple[int, int, float]], float, float, int]:
        """(word or -1 for a filler, end frame, confidence) along the best path; its score; HMMs per frame; and
        the language model's state at its end if it is a whole sentence, or else -1."""
