"""Other toolkits' models, and LDA: `python -m bench.accuracy.toolkits [imported] [kaldi] [lda]`.

`kaldi` needs Kaldi's and OpenFst's programs on the PATH.
"""

import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import soundfile

import fastadapt as fa
from bench.tasks import BIGRAM, CORPORA, markdown, ocean, publish, task
from fastadapt.evaluation.scoring import Errors, count_errors

KALDI = CORPORA.parent / "peer-files" / "kaldi"
SEARCH = "--beam=13 --max-active=1000 --acoustic-scale=0.0588"  # a language weight of 17, as ours


def _rates(model: fa.Model, enrol: object, test: object, **options: object) -> list[float]:
    """The error rate unadapted, and after each amount of speech."""
    return [row.wer for row in fa.evaluate(model, enrol, test, jobs=1, **options).rows]


def imported() -> None:
    children = ocean("children_enrol"), ocean("children_test")
    rows = [
        [f"`{name}`", *_rates(fa.load_model(KALDI / name), *children, lm=BIGRAM, utterances=(1, 10))]
        for name in ("mono", "tri1", "tri2b", "tri3b")
    ]
    publish(
        "measurements/formats.md",
        "imported",
        markdown(["Kaldi's model", "unadapted", "1 utterance", "10 utterances"], rows),
    )


def lda() -> None:
    rows = []
    for name, context, options in (
        ("an4", "mono", {"utterances": "all", "unsupervised": True}),
        ("an4", "triphone", {"utterances": "all", "unsupervised": True}),
        ("all-to-all", "mono", {"utterances": 1}),
    ):
        job = task(name)
        shape = {} if context == "mono" else {"context": context}
        plain, projected = (
            _rates(job.model(**shape, **extra), job.enrol, job.test, lm=job.lm, **options)
            for extra in ({}, {"lda": True})
        )
        rows.append([f"{name}, {context}", plain[0], projected[0], plain[1], projected[1]])
    publish(
        "measurements/training.md",
        "lda",
        markdown(["task", "unadapted", "with `--lda`", "`auto`", "with `--lda`"], rows),
    )


def _shell(command: str, folder: Path) -> str:
    done = subprocess.run(["bash", "-eo", "pipefail", "-c", command], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command} failed:\n{done.stderr[-2000:]}")
    return done.stdout


def _graph(work: Path) -> None:
    """HCLG.fst for tri3b, with optional silence. Word-position phones leave only homophones to tell apart."""
    arcs = ["0 1 <eps> <eps> 0.693", "0 1 SIL <eps> 0.693", "2 1 SIL <eps>", "1 1 #0 #0"]
    entries = [line.split() for line in (KALDI / "lang/lexicon.txt").read_text().splitlines()]
    shared = Counter(tuple(phones) for _, *phones in entries)
    seen: Counter[tuple[str, ...]] = Counter()
    states = 2
    for word, *phones in entries:
        seen[key := tuple(phones)] += 1
        marks = "S" if len(phones) == 1 else "B" + "I" * (len(phones) - 2) + "E"
        labels = [f"{phone}_{mark}" for phone, mark in zip(phones, marks, strict=True)]
        state = 1
        for label in labels + [f"#{seen[key]}"] * (shared[key] > 1):
            states += 1
            arcs.append(f"{state} {states} {label} {word if state == 1 else '<eps>'}")
            state = states
        arcs += [f"{state} {target} <eps> <eps> 0.693" for target in (1, 2)]
    (work / "L.txt").write_text("\n".join([*arcs, "1"]) + "\n")
    _shell(
        f"ln -s {KALDI}/lang/* {KALDI}/tri3b/{{tree,final.*}} .; grep '^#' phones.txt | cut -d' ' -f2 > marks;"
        "fstcompile --isymbols=phones.txt --osymbols=words.txt L.txt | fstrmepsilon"
        " | fstarcsort --sort_type=olabel > L.fst;"
        f"arpa2fst --disambig-symbol='#0' --read-symbol-table=words.txt {BIGRAM} G.fst;"
        "compile-graph --read-disambig-syms=marks --self-loop-scale=0.1 tree final.mdl L.fst G.fst HCLG.fst",
        work,
    )


def _decoded(work: Path, model: str, shift: float, transform: str = "") -> dict[str, list[str]]:
    """What Kaldi hears in wav.scp, with the speaker's mean removed, as its recipes do."""
    lines = _shell(
        f"compute-mfcc-feats --use-energy=false --frame-shift={shift} scp:wav.scp ark:mfcc;"
        "compute-cmvn-stats --spk2utt=ark:spk2utt ark:mfcc ark:cmvn;"
        "apply-cmvn --utt2spk=ark:utt2spk ark:cmvn ark:mfcc ark:- | splice-feats --left-context=3 --right-context=3"
        " ark:- ark:- | transform-feats final.mat ark:- ark:-"
        + (f" | transform-feats --utt2spk=ark:utt2spk ark:{transform} ark:- ark:-" if transform else "")
        + f" | gmm-decode-faster {SEARCH} {model} HCLG.fst ark:- ark,t:-",
        work,
    )
    words = dict(line.split()[::-1] for line in (work / "words.txt").read_text().splitlines())
    return {id: [words[number] for number in numbers] for id, *numbers in map(str.split, lines.splitlines())}


def kaldi_errors(speakers: slice = slice(None)) -> dict[str, list[Errors]]:
    """Kaldi's own decoder on our exports of tri3b, adapted to one utterance of each child."""
    model = fa.load_model(KALDI / "tri3b")
    enrolment = ocean("children_enrol").by_speaker()
    totals: dict[str, list[Errors]] = {}
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(scratch)
        _graph(work)
        for speaker, said in sorted(ocean("children_test").by_speaker().items())[speakers]:
            for u in said:
                soundfile.write(work / f"{u.id}.wav", u.load(16000) / 32768, 16000)
            (work / "wav.scp").write_text("".join(f"{u.id} {u.id}.wav\n" for u in said))
            (work / "utt2spk").write_text("".join(f"{u.id} {speaker}\n" for u in said))
            (work / "spk2utt").write_text(f"{speaker} {' '.join(u.id for u in said)}\n")
            first = enrolment[speaker][0]
            profile = fa.adapt(model, first.audio, first.text)
            shift = profile.apply(model).front_end.hop / 16
            fa.export(model, profile, work / "adapted.mdl", format="kaldi-model")
            fa.export(model, {speaker: profile}, work / "trans.1", format="kaldi-trans")
            for label, heard in (
                ("`final.alimdl`, unadapted", _decoded(work, "final.alimdl", 10)),
                ("`kaldi-model`", _decoded(work, "adapted.mdl", shift)),
                ("`kaldi-trans`", _decoded(work, "final.mdl", shift, "trans.1")),
            ):
                errors = (count_errors(u.text.split(), heard.get(u.id, [])) for u in said)
                totals.setdefault(label, []).append(sum(errors, Errors()))
    return totals


def kaldi() -> None:
    rows = [[label, sum(errors, Errors()).rate] for label, errors in kaldi_errors().items()]
    publish("measurements/formats.md", "kaldi", markdown(["Kaldi decodes with", "WER"], rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fa.FastAdaptWarning)
    for name in sys.argv[1:] or ("imported", "kaldi", "lda"):
        {"imported": imported, "kaldi": kaldi, "lda": lda}[name]()
