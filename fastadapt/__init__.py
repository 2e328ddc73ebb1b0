"""Fit a speech recogniser to a new voice from a few seconds of speech.

The names below are the whole public interface. Each is imported on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fastadapt.adaptation.method import Method
    from fastadapt.adaptation.profile import Profile, Report
    from fastadapt.alignment.results import Alignment
    from fastadapt.alignment.segments import AlignedSegment
    from fastadapt.api.adapting import Adapter, adapt, adapt_group, estimate_warp
    from fastadapt.api.aligning import align, follow
    from fastadapt.api.aligning_corpora import CorpusAlignment, align_corpus
    from fastadapt.api.evaluating import evaluate
    from fastadapt.api.exporting import export
    from fastadapt.api.inputs import load_profile
    from fastadapt.api.recognizing import Recognizer
    from fastadapt.api.training import train
    from fastadapt.evaluation.results import Evaluation
    from fastadapt.formats.loading import load_model
    from fastadapt.frontend.settings import FrontEnd
    from fastadapt.live.follower import Follower, Progress
    from fastadapt.live.stream import Stream
    from fastadapt.model.model import Model
    from fastadapt.search.results import Result, Segment
    from fastadapt.support.errors import AlignmentError, FastAdaptError, FastAdaptWarning, InputError, MissingExtraError
    from fastadapt.support.files import text_encoding

__version__ = "0.1.0"
__all__ = [
    "Adapter", "AlignedSegment", "Alignment", "AlignmentError", "CorpusAlignment", "Evaluation", "FastAdaptError",
    "FastAdaptWarning", "Follower", "FrontEnd", "InputError", "Method", "MissingExtraError", "Model", "Profile",
    "Progress", "Recognizer", "Report", "Result", "Segment", "Stream", "adapt", "adapt_group", "align", "align_corpus",
    "estimate_warp", "evaluate", "export", "follow", "load_model", "load_profile", "text_encoding", "train",
]  # fmt: skip

_HOMES = {
    "adaptation.method": "Method",
    "adaptation.profile": "Profile Report",
    "alignment.results": "Alignment",
    "alignment.segments": "AlignedSegment",
    "api.adapting": "Adapter adapt adapt_group estimate_warp",
    "api.aligning": "align follow",
    "api.aligning_corpora": "CorpusAlignment align_corpus",
    "api.evaluating": "evaluate",
    "api.exporting": "export",
    "api.inputs": "load_profile",
    "api.recognizing": "Recognizer",
    "api.training": "train",
    "evaluation.results": "Evaluation",
    "formats.loading": "load_model",
    "frontend.settings": "FrontEnd",
    "live.follower": "Follower Progress",
    "live.stream": "Stream",
    "model.model": "Model",
    "search.results": "Result Segment",
    "support.errors": "AlignmentError FastAdaptError FastAdaptWarning InputError MissingExtraError",
    "support.files": "text_encoding",
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            globals()[name] = value = getattr(import_module(f"fastadapt.{home}"), name)
            return value
    raise AttributeError(f"module 'fastadapt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
