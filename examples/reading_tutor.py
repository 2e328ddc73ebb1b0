"""A reading tutor: it learns the reader's voice from its prompts, and puts brackets around misread words.

python examples/reading_tutor.py MODEL first.wav "the first prompt" second.wav "the second prompt" ...
"""

import sys

import fastadapt as fa

WELL_READ = 0.3  # the least confidence; raise it for a stricter tutor


def main(source: str, *lesson: str) -> None:
    model = fa.load_model(source)
    adapter = fa.Adapter(model)
    for recording, prompt in zip(lesson[::2], lesson[1::2], strict=True):
        # Judge with what the earlier prompts taught, so that a mistake cannot excuse itself.
        known = adapter.profile if adapter.profile.report.frames else fa.adapt(model, recording, method="g-pa")
        words = fa.align(model, recording, prompt, profile=known).words
        print(" ".join(word.text if word.confidence >= WELL_READ else f"[{word.text}]" for word in words))
        adapter.add(recording, prompt)
    print(adapter.profile.report)


if __name__ == "__main__":
    main(*sys.argv[1:])
