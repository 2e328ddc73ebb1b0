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

__version__: str
__all__ = [
    "Adapter", "AlignedSegment", "Alignment", "AlignmentError", "CorpusAlignment", "Evaluation", "FastAdaptError",
    "FastAdaptWarning", "Follower", "FrontEnd", "InputError", "Method", "MissingExtraError", "Model", "Profile",
    "Progress", "Recognizer", "Report", "Result", "Segment", "Stream", "adapt", "adapt_group", "align", "align_corpus",
    "estimate_warp", "evaluate", "export", "follow", "load_model", "load_profile", "text_encoding", "train",
]  # fmt: skip
