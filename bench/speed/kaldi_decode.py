"""Kaldi's gmm-decode-faster with one of its own models, on speechocean762's bigram. Its programs must be on PATH."""

import os
import subprocess
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import soundfile

from bench.tasks import BIGRAM, CORPORA

# A folder with conf/mfcc.conf, lang/ and tri3b/, as Kaldi's standard recipe makes them from `train_men`.
RECIPE = Path(os.environ.get("FASTADAPT_KALDI", CORPORA.parent / "peer-files" / "kaldi")).resolve()
MODEL = RECIPE / "tri3b"
ACOUSTIC_SCALE = 1 / 17
_PAUSE_COST = np.log(2)  # a pause after a word is as likely as none

_GRAPH = """
fstcompile --isymbols=$LANG_DIR/phones.txt --osymbols=$LANG_DIR/words.txt L.txt | fstarcsort --sort_type=olabel >L.fst
arpa2fst --disambig-symbol=#0 --read-symbol-table=$LANG_DIR/words.txt "$BIGRAM" G.fst
awk '/^#/ {print $2}' $LANG_DIR/phones.txt >marks
fsttablecompose L.fst G.fst | fstdeterminizestar --use-log=true | fstminimizeencoded | fstpushspecial >LG.fst
fstcomposecontext --read-disambig-syms=marks contexts LG.fst | fstarcsort --sort_type=ilabel >CLG.fst
make-h-transducer --disambig-syms-out=transition_marks contexts $MODEL/tree $MODEL/final.mdl >H.fst
fsttablecompose H.fst CLG.fst | fstdeterminizestar --use-log=true | fstrmsymbols transition_marks | fstrmepslocal |
    fstminimizeencoded | add-self-loops --self-loop-scale=0.1 --reorder=true $MODEL/final.mdl |
    fstconvert --fst_type=const >HCLG.fst
"""
# Each utterance loses its own mean, and final.alimdl is the model for speech that has no speaker's transform.
_DECODE = """
compute-mfcc-feats --config=$RECIPE/conf/mfcc.conf scp:wav.scp ark:mfcc
compute-cmvn-stats ark:mfcc ark:means
apply-cmvn ark:means ark:mfcc ark:- | splice-feats $(cat $MODEL/splice_opts) ark:- ark:- |
    transform-feats $MODEL/final.mat ark:- ark:- |
    gmm-decode-faster {options} $MODEL/final.alimdl {graph} ark:- ark,t:-
"""


def _shell(script: str, folder: Path) -> str:
    names = {"RECIPE": RECIPE, "MODEL": MODEL, "LANG_DIR": RECIPE / "lang", "BIGRAM": BIGRAM.resolve()}
    environment = os.environ | {name: str(path) for name, path in names.items()}
    done = subprocess.run(
        ["bash", "-eo", "pipefail", "-c", script], cwd=folder, env=environment, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"Kaldi failed:\n{done.stderr[-2000:]}")
    return done.stdout


def _lexicon_arcs() -> Iterator[str]:
    """The lexicon as a transducer. State 1 lies between words, 2 before a pause, and #n tells homophones apart."""
    yield from (f"0 1 <eps> <eps> {_PAUSE_COST}", f"0 2 <eps> <eps> {_PAUSE_COST}", "2 1 SIL <eps>", "1 1 #0 #0", "1")
    entries = [line.split() for line in (RECIPE / "lang" / "lexicon.txt").read_text().splitlines()]
    alike = Counter(tuple(phones) for _, *phones in entries)
    seen: Counter[tuple[str, ...]] = Counter()
    states = 3
    for word, *phones in entries:
        positions = "S" if len(phones) == 1 else "B" + "I" * (len(phones) - 2) + "E"
        labels = [f"{phone}_{position}" for phone, position in zip(phones, positions, strict=True)]
        seen[tuple(phones)] += 1
        labels += [f"#{seen[tuple(phones)]}"] * (alike[tuple(phones)] > 1)
        source, output = 1, word
        for label in labels[:-1]:
            yield f"{source} {states} {label} {output}"
            source, output, states = states, "<eps>", states + 1
        yield from (f"{source} {target} {labels[-1]} {output} {_PAUSE_COST}" for target in (1, 2))


def build_graph(folder: Path) -> Path:
    (folder / "L.txt").write_text("\n".join(_lexicon_arcs()) + "\n")
    _shell(_GRAPH, folder)
    return folder / "HCLG.fst"


def write_clips(folder: Path, clips: Sequence[np.ndarray]) -> None:
    for n, clip in enumerate(clips):
        soundfile.write(folder / f"{n:05}.wav", clip, 16000)
    (folder / "wav.scp").write_text("".join(f"{n:05} {n:05}.wav\n" for n in range(len(clips))))


def decode(folder: Path, graph: Path, count: int, *, beam: float, max_active: int) -> list[str]:
    """The words of the `count` clips in the folder."""
    options = f"--beam={beam} --max-active={max_active} --acoustic-scale={ACOUSTIC_SCALE}"
    words = dict(line.split()[::-1] for line in (RECIPE / "lang" / "words.txt").read_text().splitlines())
    lines = _shell(_DECODE.format(options=options, graph=graph), folder).splitlines()
    heard = {int(name): " ".join(words[number] for number in numbers) for name, *numbers in map(str.split, lines)}
    return [heard.get(n, "") for n in range(count)]
