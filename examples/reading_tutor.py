"""A reading tutor: it learns the reader's voice, and marks [misread] and (skipped) words.

python examples/reading_tutor.py MODEL first.wav "the first prompt" second.wav "the second prompt" ...
"""

import sys

import fastadapt as fa

MARKS = {"ok": "{}", "doubtful": "[{}]", "missing": "({})"}


def main(source: str, *lesson: str) -> None:
    model = fa.load_model(source)
    adapter = fa.Adapter(model)
    for recording, prompt in zip(lesson[::2], lesson[1::2], strict=True):
        # Judge with what the earlier prompts taught, so that a mistake cannot excuse itself.
        known = adapter.profile if adapter.profile.report.frames else None
        words = fa.align(model, recording, prompt, profile=known).words
        print(" ".join(MARKS[word.status].format(word.text) for word in words))
        if said := [word.text for word in words if word.status != "missing"]:
            adapter.add(recording, " ".join(said))
    print(adapter.profile.report)


if __name__ == "__main__":
    main(*sys.argv[1:])
