"""Errors against time on real speech, for our decoder, PocketSphinx's and Kaldi's, from narrow searches to wide.

A task is decoded in parts, which the decoders take in turn, so that a change of load reaches all alike.
"""

import re
import shutil
from functools import cache, partial

import numpy as np
import pytest

import fastadapt as fa
from bench import household
from bench.figures import HALVES
from bench.speed import kaldi_decode
from bench.tasks import BIGRAM, CORPORA, OCEAN, SPHINX_DICT, WORK, ocean
from fastadapt.api.inputs import as_corpus
from fastadapt.cli.peers import pocketsphinx_hearing
from fastadapt.evaluation.scoring import count_errors

RATE = 16000
PARTS = 5
KITCHEN_DB = 18
TUNED = {"lw": 13, "wip": 0.01}  # for the bigram, where PocketSphinx's default weights do much worse
CHEAP = {"maxhmmpf": 1500, "maxwpf": 10, "topn": 2}
OURS, SPHINX, KALDI = "fastadapt", "PocketSphinx", "gmm-decode-faster"
# Each task's decoders and their settings. Each decoder's first is the one that the headline ratio takes.
POINTS = {
    "native": {OURS: [{}, {"max_active": 1000}, {"max_active": 600}], SPHINX: [{}, CHEAP]},
    "children": {OURS: [{}, {"max_active": 400}, {"max_active": 200}], SPHINX: [TUNED, TUNED | CHEAP]},
    "tri3b": {
        OURS: [{}, {"max_active": 400}, {"max_active": 150}],
        KALDI: [{"beam": 13, "max_active": 1000}, {"beam": 10, "max_active": 400}, {"beam": 8, "max_active": 200}],
    },
    "coffee": {OURS: [{}], SPHINX: [{}]},
}
CASES = [
    pytest.param(task, decoder, index, part, id=f"{task}-{decoder}-{f'setting{index}' if index else 'usual'}-{part}")
    for task, decoders in POINTS.items()
    for part in range(PARTS)
    for decoder, settings in decoders.items()
    for index in range(len(settings))
]


def recordings(task):
    """Those that were not tuned on."""
    if task == "coffee":
        return household.orders()[HALVES["others"]]
    names = {"children": "children_test", "tri3b": "adults_test"}
    speakers = (ocean(names[task]) if task in names else as_corpus(CORPORA / "timit-sample")).by_speaker()
    return [one for name in sorted(speakers)[HALVES["others"]] for one in speakers[name]]


def samples_of(task, recording):
    samples = 32768 * recording.samples(KITCHEN_DB) if task == "coffee" else recording.load(RATE)
    return samples.round().clip(-32768, 32767).astype(np.int16)


def errors_of(task, recording, heard):
    """Wrong words and words; for coffee, wrong or rejected orders and orders."""
    if task == "coffee":
        return not recording.is_right(heard), 1
    words = recording.text.split()
    return count_errors(words, heard.split()).rate * len(words) / 100, len(words)


@cache
def hearing(task, decoder, index):
    """A warm decoder: a function from samples to words."""
    settings = POINTS[task][decoder][index]
    if decoder == SPHINX:
        files = {"children": {"lm": str(BIGRAM), "dict": str(SPHINX_DICT)}, "coffee": {"jsgf": str(household.GRAMMAR)}}
        hear = pocketsphinx_hearing(**sphinx_files(files.get(task, {})), **settings)
    else:
        given = {
            "children": {"lm": BIGRAM, "lexicon": SPHINX_DICT},
            "coffee": {"grammar": household.GRAMMAR},
            "tri3b": {"model": kaldi_decode.MODEL, "lm": BIGRAM, "lexicon": OCEAN / "lexicon.txt"},
        }
        recognizer = fa.Recognizer(**given.get(task, {}), **settings)

        def hear(samples):
            return recognizer.decode((samples, RATE)).text

    hear(samples_of(task, recordings(task)[-1]))
    return hear


def sphinx_files(files):
    """PocketSphinx knows only lower-case words in a grammar."""
    if "jsgf" not in files:
        return files
    path = WORK / "coffee.gram"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(re.sub(r"\bI\b", "i", household.GRAMMAR.read_text()))
    return {"jsgf": str(path)}


@pytest.fixture(scope="module")
def kaldi_graph(need, tmp_path_factory):
    need(shutil.which(KALDI), "Kaldi's programs on PATH", optional=True)
    return kaldi_decode.build_graph(tmp_path_factory.mktemp("graph"))


@pytest.mark.parametrize(("task", "decoder", "index", "part"), CASES)
def test_decoding(timed, benchmark, corpora, need, sample, request, tmp_path, task, decoder, index, part):
    need(task != "tri3b" or kaldi_decode.MODEL.is_dir(), "a Kaldi recipe's folder in FASTADAPT_KALDI", optional=True)
    chosen = sample(recordings(task))
    chosen = chosen[-(-part * len(chosen) // PARTS) : -(-(part + 1) * len(chosen) // PARTS)]
    need(chosen, "more recordings for this part", optional=True)
    clips = [samples_of(task, recording) for recording in chosen]
    settings = POINTS[task][decoder][index]
    if decoder == KALDI:
        kaldi_decode.write_clips(tmp_path, clips)
        work = partial(kaldi_decode.decode, tmp_path, request.getfixturevalue("kaldi_graph"), len(clips), **settings)
    else:
        work = partial(list, map(hearing(task, decoder, index), clips))
    side = ", ".join([decoder, *(f"`{name}` {value:g}" for name, value in settings.items())])
    heard = timed(task, side, work, rounds=1, audio_seconds=sum(map(len, clips)) / RATE)
    errors, total = np.sum([errors_of(task, *pair) for pair in zip(chosen, heard, strict=True)], axis=0)
    benchmark.extra_info.update(errors=float(errors), out_of=int(total))
