"""The model: everything needed to recognise speech and to adapt, in immutable arrays."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from fastadapt.audio.samples import to_mono
from fastadapt.frontend.cmn import PAUSE_RATIO, PLAIN, Normalizer, SpeakerMean, mean_effect
from fastadapt.frontend.settings import FrontEnd, Pitch, Projection
from fastadapt.frontend.utterance import Utterance
from fastadapt.model import store
from fastadapt.model.bank import Bank, Template, TrainingSpeakers
from fastadapt.model.mixtures import LARGEST, Mixtures
from fastadapt.model.peaks import BINS, ReferencePeaks
from fastadapt.model.topology import Topology
from fastadapt.model.transforms import RegressionTree
from fastadapt.support.arrays import Array, freeze, require, within
from fastadapt.support.files import PathLike
from fastadapt.support.parallel import one_core
from fastadapt.text.language import LanguageModel
from fastadapt.text.lexicon import Lexicon

T = TypeVar("T")

# These classes lie in earlier layers, which know nothing of files.
store.stored("FrontEnd")(FrontEnd)
store.stored("Pitch")(Pitch)
store.stored("Projection")(Projection)
store.stored("SpeakerMean")(SpeakerMean)
store.stored("Lexicon")(Lexicon)
store.stored("LanguageModel")(LanguageModel)


@store.stored("Voice")
@dataclass(frozen=True)
class TypicalVoice:
    """The training speakers' medians over voiced frames, in Hz, as `adaptation.warp.voice_sums` measures them."""

    pitch: float
    third_peak: float

    def __post_init__(self) -> None:
        require(20 < self.pitch < 2000 and 100 < self.third_peak < 8000, "the typical voice is out of range")


ADULTS = TypicalVoice(pitch=144.0, third_peak=2510.0)  # An imported model is taken to be of men and women together.


@store.stored("Model")
@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A recogniser's acoustic model, with its front end, lexicon and language model.

    Get one from `load_model` or `train`. `front_end`, `features`, `means`, `variances`, `weights`, `codebook`,
    `save` and `describe` are public; the other fields may change.
    """

    front_end: FrontEnd
    topology: Topology
    mixtures: Mixtures
    lexicon: Lexicon
    # A large language model is given as a function that loads it.
    language: LanguageModel | Callable[[], LanguageModel] | None = None
    # (S,) training frames of each senone, where known.
    occupancy: Array | None = None
    # (P,) each phone's broad class, such as VOWEL. This and the next two are derived on demand for an imported model.
    phone_classes: Array | None = None
    trees: Mapping[str, RegressionTree] = field(default_factory=dict)
    references: Mapping[str, ReferencePeaks] = field(default_factory=dict)
    # For each tree, `expected_G` of these Gaussians, which is maplr's prior, where it was worked out ahead.
    priors: Mapping[str, Array] = field(default_factory=dict)
    # The speaker-normalised twin of `mixtures`, Gaussian for Gaussian, which adaptation starts from.
    canonical: Mixtures | None = None
    speakers: TrainingSpeakers | None = None
    bank: Bank | None = None
    # By name, the kinds of speaker that `auto` may start from.
    templates: Mapping[str, Template] = field(default_factory=dict)
    # (N, D, D + 1) the directions in which the training speakers' feature transforms vary most.
    fmllr_basis: Array | None = None
    # The voice that needs no warp, where it was measured.
    voice: TypicalVoice | None = None
    # It was trained on speech with echoes, so they are left in what it hears.
    reverberant: bool = False
    # A profile sets these two: a warp of the filter bank, and fMLLR's W = [A b] (D, D + 1) for the features.
    filter_warp: float = 1.0
    feature_transform: Array | None = None
    # A profile may set this, and stretch the hop of `front_end` to the speaker's tempo.
    speaker_mean: SpeakerMean | None = None
    # The frames of pause that count in the cepstral mean for each frame of speech, as when the Gaussians were made.
    pause_ratio: float = PAUSE_RATIO
    # (cepstra,) our mean less the plain one, in the speech that the Gaussians were adapted to. Exports make up for it.
    mean_shift: Array | None = None
    # A profile sets this too: the Gaussians follow the noise and the channel of the audio at hand.
    compensates: bool = False
    # A reverberant room sets this, in dB, and the features then lose that much reverberation.
    clarity: float | None = None
    # A profile has settled its voice and whether it compensates, so a recogniser takes it as it is.
    fitted: bool = False
    # The folder that an imported model was read from, which its exports are built on.
    source: str | None = None
    # Another toolkit computes the features of an export, so by default adaptation leaves the filter bank alone.
    fixed_filter_bank: bool = False
    # Frames a second in the toolkit that it came from, which a group's tempo does not change.
    source_frame_rate: float | None = None
    # Multiplies the default language weight, for Gaussians that are sharper than those it was chosen with.
    language_scale: float = 1.0
    # Nats added to the search's default word penalty, for Gaussians that tend to insert or to drop words.
    word_penalty: float = 0.0
    # The share of each variance that `auto` takes from the average, where the trainer did not smooth them.
    variance_smoothing: float = 0.0
    # Facts for people to read, such as "name". Nothing is decided by them.
    info: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        freeze(self, occupancy=np.float32, phone_classes=np.int32, feature_transform=np.float32, mean_shift=np.float32)
        senones = len(self.mixtures.codebook)
        books, densities, dims = self.mixtures.means.shape
        phones, states, _ = self.topology.transitions.shape
        require(dims == self.front_end.dims, f"the Gaussians have {dims} dimensions, unlike the features")
        require(self.topology.senones <= senones, "an HMM uses a senone that does not exist")
        require(self.lexicon.phones == self.topology.phones, "the lexicon has other phones than the model")
        require(isinstance(self.source, str | None), "the source is not a path")
        require(0 <= self.variance_smoothing <= 1, "the smoothing of variances is out of range")
        require(0.1 <= self.language_scale <= 10, "the language scale is out of range")
        require(-100 <= self.word_penalty <= 100, "the word penalty is out of range")
        require(self.source_frame_rate is None or 20 <= self.source_frame_rate <= 1000, "bad frame rate of the source")
        require(0.5 <= self.filter_warp <= 2, "the filter warp is out of range")
        require(self.clarity is None or abs(self.clarity) < LARGEST, "the room's clarity is out of range")
        require(0 <= self.pause_ratio < np.inf, "the pauses' part in the mean is out of range")
        mean = self.speaker_mean
        require(mean is None or len(mean.values) == self.front_end.cepstra, "the speaker's mean has the wrong length")
        for values, shape, low, high in (
            (self.occupancy, (senones,), 0, LARGEST),
            (self.mean_shift, (self.front_end.cepstra,), -LARGEST, LARGEST),
            (self.phone_classes, (phones,), 0, 3),
            (self.feature_transform, (dims, dims + 1), -LARGEST, LARGEST),
        ):
            require(values is None or (values.shape == shape and within(values, low, high)), "a table is malformed")
        require(all(tree.leaf.shape == (books, densities) for tree in self.trees.values()), "bad regression tree")
        require(all(r.histograms.shape == (phones, states, 2, BINS) for r in self.references.values()), "bad peaks")
        if self.fmllr_basis is not None:
            freeze(self, fmllr_basis=np.float32)
            fits = self.fmllr_basis.shape[1:] == (dims, dims + 1)
            require(fits and within(self.fmllr_basis, -LARGEST, LARGEST), "the basis of transforms is malformed")
        if (twin := self.canonical) is not None:
            require(twin.means.shape == self.mixtures.means.shape, "the canonical Gaussians have another shape")
            require(np.array_equal(twin.codebook, self.mixtures.codebook), "the canonical senones differ")
        require(all(isinstance(one, Template) for one in self.templates.values()), "a template is malformed")
        for part in (self.speakers, self.bank):
            if part is not None:
                part.check(self.mixtures)

    def __getstate__(self) -> dict[str, Any]:
        """What was derived is made again, rather than sent to another process."""
        return {name: value for name, value in vars(self).items() if name != "_derived"}

    def __repr__(self) -> str:
        return f"<Model {self.name}: {len(self.mixtures.codebook)} senones, {len(self.lexicon)} words>"

    @property
    def name(self) -> str:
        return str(self.info.get("name", self.fingerprint))

    @cached_property
    def fingerprint(self) -> str:
        """Identifies the Gaussians, which are what a profile is tied to."""
        digest = hashlib.blake2b(self.mixtures.means.tobytes(), digest_size=8)
        digest.update(self.mixtures.codebook.tobytes())
        return digest.hexdigest()

    @cached_property
    def _derived(self) -> dict[object, Any]:
        return {}

    def derived(self, key: object, make: Callable[[], T]) -> T:
        """Something computed from this model once, and kept with it."""
        if key not in self._derived:
            self._derived[key] = make()
        return self._derived[key]

    @property
    def means(self) -> Array:
        """(C, K, D) of the K Gaussians in each of C codebooks. Like the next three, it is read-only."""
        return self.mixtures.means

    @property
    def variances(self) -> Array:
        """(C, K, D)."""
        return self.mixtures.variances

    @property
    def weights(self) -> Array:
        """(S, F, K) each senone's weights on its codebook, in each of the `front_end.streams`; 0 where unused."""
        return self.mixtures.weights

    @property
    def codebook(self) -> Array:
        """(S,) the codebook of each senone."""
        return self.mixtures.codebook

    @property
    def senone_states(self) -> tuple[Array, Array]:
        """The phone (S,) and the state position (S,) of each senone."""
        return self.topology.senone_states(len(self.mixtures.codebook))

    @cached_property
    def normalizer(self) -> Normalizer:
        return Normalizer(self.pause_ratio, self.speaker_mean, self.clarity)

    def language_model(self) -> LanguageModel | None:
        return self.derived("language", self.language) if callable(self.language) else self.language

    def transformed(self, frames: Array) -> Array:
        """Front-end features (T, D) as the Gaussians see them."""
        if self.feature_transform is None:
            return frames
        # Unlike BLAS, einsum rounds a frame the same way in a block of any size.
        return np.einsum("td,ed->te", frames, self.feature_transform[:, :-1]) + self.feature_transform[:, -1]

    @one_core
    def features(self, samples: Array) -> Array:
        """Features (T, D) of samples at the model's rate: int16, or floats of full scale 1."""
        front = self.front_end
        _, features = Utterance(to_mono(samples), front.rate).normalized(front, self.filter_warp, self.normalizer)
        return self.transformed(features)

    def for_plain_mean(self) -> "Model":
        """The model for a decoder that takes the plain cepstral mean, pauses and all."""
        if self.mean_shift is None:
            return self
        shift = self.mean_shift @ mean_effect(self.front_end)
        plain = replace(self, pause_ratio=PLAIN, mean_shift=None)
        if self.feature_transform is None:
            return replace(plain, mixtures=self.mixtures.moved(self.mixtures.means + shift))
        A, b = self.feature_transform[:, :-1], self.feature_transform[:, -1]
        return replace(plain, feature_transform=np.column_stack([A, b - A @ shift]))

    def save(self, path: PathLike) -> None:
        """Write the model as one file."""
        store.write(path, self)

    @property
    def _tying(self) -> str:
        codebooks = len(self.mixtures.means)
        if codebooks == len(self.mixtures.codebook):
            return "state"
        return "ptm" if codebooks > 1 else "semi-continuous"

    def describe(self) -> dict[str, Any]:
        """Plain facts about the model, as `fastadapt inspect` prints them."""
        mixtures = self.mixtures
        senones = len(mixtures.codebook)
        return {
            **self.info,
            **({"source": self.source} if self.source else {}),
            "fingerprint": self.fingerprint,
            "rate": self.front_end.rate,
            "dimensions": self.front_end.dims,
            "streams": len(mixtures.streams),
            "phones": len(self.topology.phones),
            "context": "triphone" if self.topology.has_context else "mono",
            "tying": self._tying,
            "senones": senones,
            "gaussians": int(np.count_nonzero(mixtures.usage)),
            "words": len(self.lexicon),
            "language_model": self.language is not None,
            "reference_speakers": {kind: peaks.describe() for kind, peaks in self.references.items()},
            "sat": self.speakers.kind if self.speakers else None,
            "bank_speakers": len(self.bank.names) if self.bank else 0,
            "templates": list(self.templates),
        }


def from_template(model: Model, name: str) -> Model:
    """The model with the Gaussians of one of its templates."""
    return model.derived(
        ("template", name), lambda: replace(model, mixtures=model.templates[name].apply(model.mixtures))
    )


def smoothed(model: Model, share: float) -> Model:
    """The model with this share of each variance replaced by the average over all frames.

    A trainer that fits each Gaussian to a few dozen frames leaves many too narrow for any other speaker.
    """

    def make() -> Model:
        mixtures = model.mixtures
        trained = mixtures.precisions > 0
        weights = mixtures.per_dimension(mixtures.shares(model.occupancy)) * trained
        average = np.sum(weights * mixtures.variances, axis=(0, 1)) / np.maximum(weights.sum(axis=(0, 1)), 1e-20)
        variances = mixtures.variances + trained * share * (average - mixtures.variances)
        return replace(model, mixtures=mixtures.moved(mixtures.means, variances), priors={})

    return model.derived(("smoothed", share), make) if share else model
