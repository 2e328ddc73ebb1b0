"""Methods by amounts of speech, run a speaker at a time so that each recording is analysed once."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fastadapt.adaptation.learner import Learner
from fastadapt.adaptation.method import AT_TEST, Method
from fastadapt.adaptation.methods import labelled
from fastadapt.adaptation.recognition import recognize
from fastadapt.adaptation.speech import Speech
from fastadapt.corpus.corpus import Corpus, CorpusEntry
from fastadapt.evaluation.noise import Noise
from fastadapt.evaluation.results import Evaluation, Trial, summarize
from fastadapt.evaluation.scoring import count_errors
from fastadapt.model.model import Model
from fastadapt.search.decoder import Decoder
from fastadapt.search.results import Result
from fastadapt.support.arrays import require
from fastadapt.support.errors import AlignmentError, InputError, listing, warn
from fastadapt.support.parallel import Map
from fastadapt.text.transcript import normalize, unknown_message, unknown_words

Speaker = tuple[Sequence[CorpusEntry], Sequence[CorpusEntry]]  # A speaker's enrolment utterances, and test utterances.


class Experiment:
    """Each method at each amount of enrolment speech, beside no adaptation. `cells` lists those pairs."""

    def __init__(
        self,
        model: Model,
        decoder: Decoder,
        methods: Sequence[str | Method],
        amounts: Sequence[int | str],
        unsupervised: bool,
        noise: Noise | None,
        draws: int = 1,
    ) -> None:
        self.model = model
        self.decoder = decoder
        self.unsupervised = unsupervised
        self.noise = noise
        self.methods = labelled(["none", *methods])
        for method in self.methods.values():
            method.check(model)
        usable = len(amounts) and all(n == "all" or (isinstance(n, int) and n > 0) for n in amounts)
        require(usable, f'utterances must be whole numbers above 0, or "all", not {amounts!r}')
        require(isinstance(draws, int) and draws > 0, f"draws must be a whole number above 0, not {draws!r}")
        self.draws = draws
        self.amounts = list(dict.fromkeys(amounts))
        self.cells = [("none", 0), *((name, n) for name in list(self.methods)[1:] for n in self.amounts)]

    def run(self, enrol: Corpus, test: Corpus, workers: Map, progress: Callable[[str, int, int], None]) -> Evaluation:
        speakers = self._speakers(enrol, test)
        trials: dict[str, list[Trial]] = {}
        noted: dict[str, list[str]] = {}
        outcomes = workers(Experiment._try, self, speakers.values())
        for speaker, (found, problems, notes) in zip(speakers, outcomes, strict=True):
            trials[speaker] = found
            progress(speaker, len(trials), len(speakers))
            for problem in problems:
                warn(problem)
            for note in notes:
                noted.setdefault(note, []).append(speaker)
        for note, whose in noted.items():
            warn(f"{note} ({listing(whose)})")
        rows = summarize(self.cells, trials)
        settings = {"model": self.model.name, "enrol": enrol.name, "test": test.name, "unsupervised": self.unsupervised}
        noise = {"noise": self.noise.name, "snr": self.noise.snr} if self.noise else {}
        return Evaluation(rows, {**settings, **noise, "draws": self.draws, "search": vars(self.decoder.options)})

    def _speakers(self, enrol: Corpus, test: Corpus) -> dict[str, Speaker]:
        if bare := [u.id for u in test.utterances if u.text is None]:
            require(len(bare) < len(test.utterances), f"{test.name}: scoring needs transcripts, and it has none")
            warn(f"{test.name}: skipped {len(bare)} utterances without a transcript: {listing(bare)}")
        if not self.unsupervised:
            bare = [u.id for u in enrol.utterances if u.text is None]
            require(not bare, f"{enrol.name}: {listing(bare)} have no transcript; add them, or give --unsupervised")
            words = (word for u in enrol.utterances for word in normalize(u.text or "", self.model.lexicon))
            if unknown := unknown_words(words, self.model.lexicon):
                warn(unknown_message(unknown, enrol.name))
        learned = enrol.by_speaker()
        tested = test.subset(lambda u: u.text is not None).by_speaker()
        require(
            learned.keys() & tested.keys(),
            f"{enrol.name} and {test.name} have no speaker in common; check their speaker ids",
        )
        if strangers := [speaker for speaker in tested if speaker not in learned]:
            warn(f"{test.name}: skipped the speakers {listing(strangers)}, who are not in {enrol.name}")
        most = None if "all" in self.amounts else self.draws * max(map(int, self.amounts))
        return {speaker: (learned[speaker][:most], tested[speaker]) for speaker in tested if speaker in learned}

    def load(self, utterances: Sequence[CorpusEntry], problems: list[str]) -> list[Speech]:
        front = self.model.front_end
        loaded = []
        for utterance in utterances:
            try:
                samples = utterance.load(front.rate)
            except InputError as error:
                problems.append(f"skipped {utterance.id}: {error}")
                continue
            samples = self.noise.added(samples, utterance.id) if self.noise else samples
            words = tuple(normalize(utterance.text or "", self.model.lexicon))
            loaded.append(Speech.of(front, samples, utterance.id, words))
        return loaded

    def _try(self, speaker: Speaker) -> tuple[list[Trial], list[str], list[str]]:
        """The speaker's trials, the problems with the recordings, and the methods' notes."""
        problems: list[str] = []
        notes: list[str] = []
        enrol, test = (self.load(part, problems) for part in speaker)
        enrol = [replace(one, words=None) for one in enrol] if self.unsupervised else enrol
        trials = [self.trial(self.methods[name], amount, enrol, test, notes) for name, amount in self.cells]
        return trials, list(dict.fromkeys(problems)), list(dict.fromkeys(notes))

    def trial(
        self, method: Method, amount: int | str, enrol: list[Speech], test: list[Speech], notes: list[str]
    ) -> Trial:
        """Adapt on the first `amount` utterances, then afresh on the next so many, for each draw.

        The test utterances are dealt out among the draws, so that each is still decoded only once.
        """
        size = len(enrol) if amount == "all" else int(amount)
        draws = max(min(self.draws, len(enrol) // size, len(test)), 1) if size else 1
        results: dict[Speech, Result] = {}
        facts = []
        for draw in range(draws):
            used = enrol[draw * size : (draw + 1) * size]
            learner = self._learned(self.model, method, used, notes)
            dealt = test[draw::draws]
            results.update(zip(dealt, self.recognize(learner, dealt, notes), strict=True))
            report = learner.profile.report
            facts.append((report.warp, sum(one.seconds for one in used), report.elapsed))
        errors = [count_errors(one.words or (), [word.text for word in results[one].words]) for one in test]
        return Trial(errors, [results[one].active for one in test], *np.mean(facts, axis=0).tolist())

    def _learned(self, model: Model, method: Method, speech: list[Speech], notes: list[str]) -> Learner:
        learner = Learner(model, method, lambda: self.decoder)
        try:
            if speech:
                learner.add(speech)
        except AlignmentError as error:
            notes.append(f"{error}; {method.name} was left unadapted")
        notes.extend(note for note in learner.profile.report.notes if note != AT_TEST)
        return learner

    def recognize(self, learner: Learner, test: list[Speech], notes: list[str]) -> list[Result]:
        if again := learner.method.at_test():
            untold = [replace(one, words=None) for one in test]
            learner = self._learned(learner.profile.apply(self.model), again, untold, notes)
        model = learner.adapted
        return [recognize(self.decoder, model, one) for one in test]
