"""Following someone who reads a passage aloud."""

from fastadapt.adaptation.learner import Learner
from fastadapt.adaptation.methods import method_for
from fastadapt.alignment.following import Follower
from fastadapt.api.loading import ModelLike, ProfileLike, as_model, as_profile
from fastadapt.support.arrays import require
from fastadapt.support.files import PathLike
from fastadapt.text.markup import require_string, running_text
from fastadapt.text.transcript import Token, check_words, tokenize

_NAME = "the passage"


def follow(
    model: ModelLike,
    text: str,
    profile: ProfileLike | None = None,
    rate: int | None = None,
    *,
    adapt: bool = True,
    lexicon: PathLike | None = None,
) -> Follower:
    """Start following a reader of `text` in live audio. They may misread, skip, go back, stall or talk.

    Args:
        profile: the reader's voice, if it is known.
        rate: of the audio in Hz; by default the model's.
        adapt: learn the voice from the words that are read well, going on from the profile.
        lexicon: pronunciations to add to the model's.
    """
    loaded = as_model(model, lexicon)
    given = as_profile(profile, loaded)
    if adapt and given and given.report.method == "none":
        given = None
    method = (method_for(None, given) if adapt or given else method_for("none", None)).in_stream(loaded)

    def tokens_of(page: str) -> list[Token]:
        require_string(page)
        tokens = tokenize(running_text(page), loaded.lexicon)
        require(tokens, f"{_NAME} has no words; give the text that will be read")
        words = [word for token in tokens if not (token.aside or token.note) for word in token.readings[0]]
        check_words([(_NAME, words)], loaded.lexicon)
        return tokens

    return Follower(Learner(loaded, method, profile=given), tokens_of, text, adapt=adapt and method.live, rate=rate)
