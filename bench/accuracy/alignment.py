"""The figures of docs/measurements/alignment.md: python -m bench.accuracy.alignment [PART...] [--tuning] [--no-peer]"""

import compileall
import random
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import soundfile
from rapidfuzz.distance import Levenshtein

import fastadapt as fa
from bench.tasks import CORPORA, markdown, ocean, publish
from fastadapt.adaptation.speaker_id import VOICE_SEPARATION, Voiceprint, clustered
from fastadapt.adaptation.speech import Speech
from fastadapt.alignment.recordings import Transcribed, Voices, align_recording, learn_speaker
from fastadapt.alignment.results import Passage, labelled
from fastadapt.api.aligning_corpora import align_corpus
from fastadapt.api.inputs import as_corpus
from fastadapt.corpus.corpus import CorpusEntry
from fastadapt.text.guessing import guess
from fastadapt.text.lexicon import Lexicon
from fastadapt.text.transcript import tokenize

TIMIT = CORPORA / "timit-sample"
MFA = CORPORA.parent / "peer-files" / "mfa"
RATE = 16000
PAGE = "measurements/alignment.md"
# TIMIT's phones in CMUdict's. A closure joins the release after it.
FOLDED = {"ax": "ah", "ax-h": "ah", "ix": "ih", "axr": "er", "ux": "uw", "hv": "hh", "nx": "n", "el": "l", "em": "m"}
FOLDED |= {"en": "n", "eng": "ng", "dx": "t"}


@dataclass(frozen=True)
class Sentence:
    path: Path
    samples: np.ndarray
    words: list[str]
    times: np.ndarray

    @property
    def utterance(self) -> CorpusEntry:
        return CorpusEntry(self.path.stem, self.path.parent.name, self.path, " ".join(self.words))


@cache
def sentences() -> list[Sentence]:
    found = []
    for path in sorted(TIMIT.glob("*/*.flac")):
        rows = [line.split() for line in path.with_suffix(".wrd").read_text().splitlines()]
        times = np.array([row[:2] for row in rows], float) / RATE
        found.append(Sentence(path, soundfile.read(path, dtype="int16")[0], [row[2] for row in rows], times))
    return found


def aligned(model: fa.Model, utterances: list[CorpusEntry], adapt: bool) -> list[fa.Alignment]:
    """As `align_corpus` does, without the files."""
    work = [
        Transcribed(model, one.id, one.audio, [Passage(one.speaker, tokenize(one.text, model.lexicon), 0)])
        for one in utterances
    ]
    learned = {}
    for speaker in {one.speaker for one in utterances if adapt}:
        if profile := learn_speaker(model, None, [job for job in work if speaker in job.speakers], speaker):
            learned[speaker] = profile.apply(model), profile.warp
    return [labelled(align_recording(model, None, job, adapt=adapt, learned=learned), job.tokens) for job in work]


def marked(alignments: list[fa.Alignment]) -> float:
    return 100 * float(np.mean([word.status != "ok" for one in alignments for word in one.words]))


def phone_errors(sentence: Sentence, phones: list[tuple[str, float]]) -> list[float]:
    """Errors of the starts of those phones that both transcriptions have."""
    theirs: list[tuple[str, float]] = []
    closed = False
    for start, _, name in map(str.split, sentence.path.with_suffix(".phn").read_text().splitlines()):
        if closed and name in ("b", "d", "g", "p", "t", "k", "jh", "ch"):
            theirs[-1] = (name, theirs[-1][1])
        else:
            theirs.append((FOLDED.get(name, name.removesuffix("cl")), int(start) / RATE))
        closed = name.endswith("cl")
    blocks = Levenshtein.opcodes([name.lower() for name, _ in phones], [name for name, _ in theirs])
    return [phones[a + n][1] - theirs[b + n][1] for a, b, size in blocks.as_matching_blocks() for n in range(size)]


def sphinx_aligner():
    import pocketsphinx

    decoder = pocketsphinx.Decoder(lm=None, bestpath=False, loglevel="FATAL")

    def run(sentence: Sentence, phones: bool):
        data = soundfile.read(sentence.path, dtype="int16")[0].tobytes()
        decoder.set_align_text(" ".join(sentence.words))
        for second in range(1 + phones):
            if second:
                decoder.set_alignment()
            decoder.start_utt()
            decoder.process_raw(data, full_utt=True)
            decoder.end_utt()
        if not phones:
            return list(decoder.seg())
        return [
            (word.start / 100, (word.start + word.duration) / 100, [(p.name, p.start / 100) for p in word])
            for word in decoder.get_alignment()
            if word.name[0] not in "<["
        ]

    return run


def boundaries() -> None:
    model = fa.load_model("en-us")
    utterances = [one.utterance for one in sentences()]
    results = {
        "adapted to each speaker": aligned(model, utterances, True),
        "each file adapted to itself": aligned(model, [replace(one, speaker=one.id) for one in utterances], True),
        "`--no-adapt`": aligned(model, utterances, False),
    }

    def row(name: str, words: list, phones: list, marks: object) -> list[object]:
        errors = 1000 * (np.concatenate(words) - np.concatenate([one.times for one in sentences()]))
        starts = 1000 * np.abs(np.concatenate([*map(phone_errors, sentences(), phones)]))
        within = [100 * np.mean(abs(errors) <= limit) for limit in (10, 25, 50)]
        return [name, abs(errors).mean(), *within, errors.mean(), starts.mean(), 100 * np.mean(starts <= 25), marks]

    rows = [
        row(
            name,
            [[(word.start, word.end) for word in one.words] for one in found],
            [[(phone.text, phone.start) for phone in one.phones] for one in found],
            marked(found),
        )
        for name, found in results.items()
    ]
    if "--no-peer" not in sys.argv:
        run = sphinx_aligner()
        peer = [run(one, True) for one in sentences()]
        words = [[word[:2] for word in one] for one in peer]
        rows.append(row("PocketSphinx", words, [[p for word in one for p in word[2]] for one in peer], ""))
    header = ["aligner", "words: mean error (ms)", "within 10 ms (%)", "25 ms", "50 ms", "offset (ms)"]
    publish(PAGE, "boundaries", markdown([*header, "phones: mean error (ms)", "within 25 ms (%)", "marked (%)"], rows))


def speed() -> None:
    model = fa.load_model("en-us")
    run = sphinx_aligner()
    with tempfile.TemporaryDirectory() as folder:
        jobs = {
            "words": lambda: [run(one, False) for one in sentences()],
            "phones": lambda: [run(one, True) for one in sentences()],
            "`--no-adapt`": lambda: align_corpus(model, TIMIT, tempfile.mkdtemp(dir=folder), adapt=False, jobs=1),
            "adapted to each speaker": lambda: align_corpus(model, TIMIT, tempfile.mkdtemp(dir=folder), jobs=1),
        }
        seconds = dict.fromkeys(jobs, np.inf)
        for name, job in [*jobs.items()] * 2:
            began = time.process_time()
            job()
            seconds[name] = min(seconds[name], time.process_time() - began)
    rows = [
        [name, f"{seconds[name]:.2f}", seconds["phones"] / seconds[name], seconds["words"] / seconds[name]]
        for name in list(jobs)[2:]
    ]
    header = ["", "CPU (s)", "times faster than PocketSphinx's words and phones", "than its words alone"]
    publish(PAGE, "speed", markdown(header, rows))


def joined(model: fa.Model, script: list[tuple[np.ndarray, list[str], bool, bool]]) -> list[object]:
    """Align sentences, each with its samples and words, and whether it is spoken and whether it is written."""
    audio = np.concatenate([samples for samples, _, spoken, _ in script if spoken])
    text = " ".join(word for _, words, _, written in script if written for word in words)
    found = fa.align(model, (audio, RATE), text, adapt=True)
    placed = iter(found.words)
    inside, flagged, unread, shown = [], [], [], []
    start = 0.0
    for samples, words, spoken, written in script:
        end = start + spoken * len(samples) / RATE
        own = [next(placed) for _ in words if written]
        if spoken and written:
            inside += [word.status != "missing" and start <= (word.start + word.end) / 2 <= end for word in own]
            flagged += [word.status != "ok" for word in own]
        elif written:
            unread += [word.status != "ok" for word in own]
        else:
            shown.append(
                any(one.start < (start + end) / 2 + 0.3 and one.end > (start + end) / 2 for one in found.extra)
            )
        start = end
    return [*(100 * float(np.mean(v)) if v else "" for v in (inside, flagged, unread, shown)), found.mismatched]


def eight_speakers() -> dict[str, list[tuple[np.ndarray, list[str]]]]:
    """Ten sentences by each, with their words. The learners are not the tuning speakers, unless that is asked for."""
    sources = {"TIMIT": [(one.samples, one.words) for one in sentences()]}
    for group in "children", "adults":
        others = list(ocean(f"{group}_test").by_speaker().values())["--tuning" not in sys.argv :: 2][:8]
        sources[group] = [(one.load(RATE).astype(np.int16), one.text.split()) for own in others for one in own]
    return sources


def inexact() -> None:
    model = fa.load_model("en-us")
    rows = []
    for source, said in eight_speakers().items():
        order = random.Random(0).sample(range(80), 80)
        cases = {
            "exact": ((), ()),
            "first fifth untranscribed": ((), range(16)),
            "a fifth unread, in one block": (range(33, 49), ()),
            "a fifth of each, scattered": (order[:13], order[13:26]),
            "a fifth replaced by other text": (range(23, 36), range(36, 49)),
            "another recording's text": (range(42, 50), range(52, 60)),
        }
        for name, (unread, untranscribed) in cases.items():
            script = [(*pair, n not in unread, n not in untranscribed) for n, pair in enumerate(said)]
            wrong = name.startswith("another")
            *shares, mismatched = joined(model, [row for row in script if not (wrong and all(row[2:]))])
            rows.append([source, name, *shares, "yes" if mismatched else "no"])
    header = [
        "speech",
        "transcript",
        "spoken words in their sentence (%)",
        "spoken words marked",
        "unread words marked",
    ]
    publish(PAGE, "inexact", markdown([*header, "untranscribed sentences in `extra`", "called wrong"], rows))


def altered(utterances: list[CorpusEntry], kind: str) -> tuple[list[CorpusEntry], list[int]]:
    """Prompts with a word of other prompts in place of one ("swap") or added ("skip"), and where that is."""
    rng = random.Random(kind)
    pool = [word for one in ocean("children_test").utterances for word in one.text.split()]
    prompts = []
    places = []
    for one in utterances:
        words = one.text.split()
        places.append(at := rng.randrange(len(words) + (kind == "skip")))
        words[at : at + (kind == "swap")] = [rng.choice([word for word in pool if word not in words])]
        prompts.append(replace(one, text=" ".join(words)))
    return prompts, places


def tutor() -> None:
    model = fa.load_model("en-us")
    speakers = ocean("children_test").by_speaker()
    enrolment = ocean("children_enrol").by_speaker()
    names = list(speakers)["--tuning" not in sys.argv :: 2]  # The first, third... chose the thresholds.
    profiles = {
        name: fa.adapt(model, [one.audio for one in enrolment[name]], [one.text for one in enrolment[name]]).apply(
            model
        )
        for name in names
    }
    ways = {
        "a profile from 10 utterances": lambda us: [fa.align(profiles[u.speaker], u.audio, u.text) for u in us],
        "as a corpus": lambda us: aligned(model, us, True),
        "each file adapted to itself": lambda us: [fa.align(model, u.audio, u.text, adapt=True) for u in us],
        "no adaptation": lambda us: aligned(model, us, False),
    }
    utterances = [one for name in names for one in speakers[name]]
    rows = []
    for name, run in ways.items():
        rows.append([name])
        others = []
        for kind in "swap", "skip":
            prompts, places = altered(utterances, kind)
            marks = [[word.status != "ok" for word in one.words] for one in run(prompts)]
            hits = [row.pop(at) for row, at in zip(marks, places, strict=True)]
            others += [mark for row in marks for mark in row]
            rows[-1].append(100 * float(np.mean(hits)))
        rows[-1] += [marked(run(utterances)), 100 * float(np.mean(others))]
    header = ["voice", "swaps marked (%)", "skips marked", "words of true prompts", "other words of altered prompts"]
    publish(PAGE, "tutor", markdown(header, rows))


def voices() -> None:
    """Eight speakers in one recording, at three settings of how far apart voices must be."""
    model = fa.load_model("en-us")
    rows = []
    for source, said in eight_speakers().items():
        audio = np.concatenate([samples for samples, _ in said]).astype(np.float32)
        ends = np.cumsum([len(samples) / RATE for samples, _ in said])

        def read(start: float, end: float, audio: np.ndarray = audio) -> Speech:
            return Speech.of(model.front_end, audio[round(start * RATE) : round(end * RATE)])

        times = Voices(model, model, read, 0, ends[-1]).times
        voiceprints = [Voiceprint.heard(model, [read(*each)]) for each in times]
        truth = ends.searchsorted(np.mean(times, axis=1)) // 10
        rows.append([source])
        for factor in 0.75, 1, 1.25:
            labels = np.array(clustered(voiceprints, factor * VOICE_SEPARATION))
            pure = sum(np.bincount(truth[labels == label]).max() for label in set(labels)) / len(labels)
            rows[-1].append(f"{labels.max() + 1}; {100 * pure:.0f}")
    publish(PAGE, "voices", markdown(["voices; purity (%)", "3/4 as far apart", "default", "5/4"], rows))


def weak() -> None:
    """Small models, aligning the corpora that they were trained on. Every word was said."""
    rows = []
    for name, lexicon in ("timit-sample", MFA / "timit.dict"), ("griko", None):
        corpus = as_corpus(CORPORA / name)
        found = aligned(fa.train(corpus, lexicon), list(corpus.utterances), True)
        statuses = [word.status for one in found for word in one.words]
        wrong = sum(one.mismatched for one in found)
        rows.append([name, len(statuses), statuses.count("missing"), statuses.count("doubtful"), wrong])
    publish(PAGE, "weak", markdown(["corpus", "words", "missing", "doubtful", "transcripts called wrong"], rows))


def child_usage(command: list[object]) -> tuple[float, int]:
    """A program's CPU seconds, and the peak megabytes of any that was run so far."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return sum(after[:2]) - sum(before[:2]), after.ru_maxrss // 1024


def mfa() -> None:
    if not shutil.which("mfa"):
        print("mfa is not on the PATH, so it is not compared")
        return
    model, lexicon = MFA / "timit_sat.zip", MFA / "timit.dict"
    compileall.compile_dir(Path(fa.__file__).parent, quiet=1)  # An installer does this, as it has for the peer.
    ours = [sys.executable, "-m", "fastadapt", "align", TIMIT, "--model", model, "--lexicon", lexicon, "--jobs", "1"]
    seconds: dict[str, float] = {}
    for _ in range(2):  # The peer's first run on a machine takes three times as long.
        with tempfile.TemporaryDirectory() as folder:
            theirs = ["mfa", "align", TIMIT, lexicon, model, f"{folder}/m", "-j", "1", "-t", f"{folder}/t", "--clean"]
            commands = {
                "mfa align": theirs,
                "fastadapt align": [*ours, "-o", f"{folder}/a"],
                "with `--no-adapt`": [*ours, "-o", f"{folder}/n", "--no-adapt"],
            }
            for name, command in commands.items():
                seconds[name] = min(child_usage(command)[0], seconds.get(name, np.inf))
    rows = [[name, own, seconds["mfa align"] / own] for name, own in seconds.items()]
    publish(PAGE, "mfa", markdown(["whole process", "CPU (s)", "times faster"], rows))


def guesses() -> None:
    whole = fa.load_model("en-us").lexicon
    words = [*map(whole.spelling, range(len(whole)))]
    held = set(random.Random(0).sample(words, 1500))
    entries = (
        (word, [whole.phones[phone] for phone in phones], 1.0)
        for word in words
        if word not in held
        for phones, _ in whole.pronunciations(word)
    )
    rest = Lexicon.from_entries(entries).for_phones(whole.phones, name="the rest")
    right = [[way in dict(whole.pronunciations(word)) for way, _ in guess(rest, word)] for word in held]
    row = [len(held), *(100 * float(np.mean([any(ways[:count]) for ways in right])) for count in (1, None))]
    publish(PAGE, "guesses", markdown(["held-out words", "first guess exactly right (%)", "any guess"], [row]))


def long() -> None:
    rows = []
    rng = random.Random(0)
    for minutes in 15, 60:
        with tempfile.TemporaryDirectory() as folder:
            audio, text, output = (Path(folder, name) for name in ("long.wav", "long.txt", "long.json"))
            with soundfile.SoundFile(audio, "w", RATE, 1) as sound, text.open("w") as file:
                while sound.frames < minutes * 60 * RATE:
                    sound.write((one := rng.choice(sentences())).samples)
                    print(*one.words, file=file)
            command = [sys.executable, "-m", "fastadapt", "align", audio, "--transcript", text, "-o", output]
            rows.append([minutes, *child_usage(command)])
    publish(PAGE, "long", markdown(["minutes", "CPU (s)", "peak memory (MB)"], rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fa.FastAdaptWarning)
    for part in long, boundaries, speed, mfa, inexact, voices, weak, tutor, guesses:
        if part.__name__ in sys.argv or all(word.startswith("--") for word in sys.argv[1:]):
            part()
