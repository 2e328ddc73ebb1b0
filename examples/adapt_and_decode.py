"""Adapt to a speaker from one sentence, then recognise another recording before and after.

python examples/adapt_and_decode.py kid.wav "kate loves china" next.wav [MODEL]
"""

import sys

import fastadapt as fa


def main(enrolment: str, text: str, recording: str, source: str = "en-us") -> None:
    model = fa.load_model(source)
    profile = fa.adapt(model, enrolment, text=text)
    print(profile.report)
    print("before:", fa.Recognizer(model).decode(recording).text)
    print("after: ", fa.Recognizer(model, profile=profile).decode(recording).text)


if __name__ == "__main__":
    main(*sys.argv[1:])
