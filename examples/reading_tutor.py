"""A live reading tutor: it follows the reader, learns their voice, and marks [misread] and (skipped) words.

python examples/reading_tutor.py MODEL first.wav "the first page" second.wav "the second page" ...

The files stand in for a microphone, 20 ms at a time.
"""

import sys

import soundfile

import fastadapt as fa

MARKS = {"ok": "{}", "doubtful": "[{}]", "missing": "({})"}


def main(source: str, *lesson: str) -> None:
    recordings, pages = lesson[::2], lesson[1::2]
    rate = soundfile.info(recordings[0]).samplerate
    follower = fa.follow(source, pages[0], rate=rate)
    for recording, next_page in zip(recordings, [*pages[1:], None], strict=True):
        for chunk in soundfile.blocks(recording, rate // 50):
            for change in follower.feed(chunk):
                if change.status == "current":  # here a real tutor would move its cursor
                    print(f"{change.time:6.1f} s  {change.text:30}", end="\r", file=sys.stderr)
        page = follower.turn(next_page) if next_page else follower.finish()
        print(" ".join(MARKS[word.status].format(word.text) for word in page.words))
        for word in page.words:
            if word.heard:
                print(f"{word.text} sounded like {word.heard}", file=sys.stderr)
        errors = ", ".join(f"{count} {kind}" for kind, count in page.errors.items())
        print(f"{page.accuracy:.0%} right, {page.words_correct_per_minute:.0f} a minute; {errors}", file=sys.stderr)
    print(follower.profile.report)


if __name__ == "__main__":
    main(*sys.argv[1:])
