"""The English test recordings of speech-to-phrase, and our grammar for a home in which they could be said."""

from collections.abc import Iterator
from pathlib import Path

from bench.recipes.files import chosen, found, ids, write_audio, write_lines
from fastadapt.text.transcript import normalize

AREAS = [
    "kitchen",
    "office",
    "living room",
    "bedroom",
    "master bedroom",
    "guest room",
    "bathroom",
    "hallway",
    "garage",
    "basement",
    "attic",
    "porch",
    "patio",
    "garden",
    "dining room",
    "laundry room",
    "nursery",
    "playroom",
    "den",
    "pantry",
]
DEVICES = [
    "ceiling light",
    "floor lamp",
    "desk lamp",
    "led strip",
    "night light",
    "spotlight",
    "fan",
    "heater",
    "speaker",
    "plug",
    "humidifier",
    "air purifier",
    "wall light",
    "table lamp",
    "radio",
]
SLOTS = {
    "area": AREAS,
    "name": ["bed light", "standing light", "TV", *(f"{area} {device}" for area in AREAS for device in DEVICES)],
    "cover": ["garage door", "sliding door"],
    "lock": ["front door", "back door"],
    "color": ["white", "black", "red", "orange", "yellow", "green", "blue", "purple", "brown", "pink", "turquoise"],
    "state": ["on", "off"],
    "whats": ["what's", "what is"],
}
NUMBERS = {"brightness": range(101), "seconds": range(1, 101), "minutes": range(1, 101), "hours": range(1, 25)}
IN_AREA = "in [the] <area>"
COMMANDS = {
    "Nevermind": ["never mind"],
    "Time": ["<whats> the [current] time", "what time is it [[right] now]"],
    "Date": ["<whats> the date [today]", "<whats> today's date"],
    "Weather": ["<whats> the weather [like] [in new york]", "<whats> the new york weather [like]"],
    "Lights": [
        "turn <state> [the] lights [in here]",
        "turn [the] lights <state> [in here]",
        f"turn <state> [all | the | all of the] (<area> lights | lights {IN_AREA})",
    ],
    "Brightness": [
        "set [the] (brightness [in here] | brightness of [the] (<area> | <name>) | (<area> | <name>) brightness)"
        " to <brightness> percent"
    ],
    "Color": [
        f"set [the] [color of [the]] (lights [in here] | <area> lights | lights {IN_AREA} | <name> [color]) to <color>"
    ],
    "Cover": [
        f"(open | close) [the] ((blinds | curtains | windows) {IN_AREA} | <area> (blinds | curtains | windows)"
        f" | <cover> [{IN_AREA}])",
        "(is | are) [the] <cover> (open | closed)",
    ],
    "Lock": ["(lock | unlock) [the] <lock>", "(is | are) [the] <lock> (locked | unlocked)"],
    "Turn": [f"turn <state> [the] <name> [{IN_AREA}]", f"turn [the] <name> [{IN_AREA}] <state>"],
    "Script": ["run [the] party time [script]", "activate [the] mood lighting [scene]"],
    "Timer": [
        "(set | start | create) [a] timer for (<seconds> seconds"
        " | <minutes> (minute | minutes) [and <seconds> seconds] | <minutes> and a half minutes"
        " | <hours> (hour | hours) [and <minutes> (minute | minutes)] | <hours> and a half hours)"
    ],
    "TimerCtl": [
        "(cancel | stop | pause | resume) [the | my] timer",
        "(cancel | stop) all [[of] (the | my)] timers",
        "timer status",
        "status of [the | my] (timer | timers)",
        "[how much] time [is] left on [the | my] (timer | timers)",
    ],
    "Media": [
        "(pause | resume) [[the] TV]",
        "next [track | item] [on [the] TV]",
        "skip [[this | the] (track | song)] [on [the] TV]",
    ],
    "Temp": [
        f"<whats> the ((temp | temperature) [{IN_AREA} | of [the] EcoBee] | (<area> | EcoBee) (temp | temperature))"
    ],
    "Sensor": ["what is [the [value of [the]]] outdoor humidity"],
    "Todo": ["add (apples | bananas | milk | eggs) to [the | my] shopping list"],
}


def prepare(download: Path, folder: Path) -> None:
    """A recording's name is its words, unless it starts with oov_, which marks one that is no command."""
    takes = chosen(found(download, "tests/wav/en/*.wav"), ids("home-commands")["takes"], "English")
    for index, take in enumerate(takes):
        target = folder / f"{2 * index:02}"  # The numbers are even because the task has every second recording.
        write_audio(take, target.with_suffix(".flac"))
        if not take.stem.startswith("oov_"):
            write_lines(target.with_suffix(".lab"), [_spoken(take.stem)])
    write_lines(folder / "home.gram", _jsgf())


def _spoken(text: str) -> str:
    return " ".join(normalize(text, None)).lower()


def _jsgf() -> Iterator[str]:
    yield "#JSGF V1.0;"
    yield "grammar home;"
    tagged = {slot: [f"{_spoken(str(value))} {{{value}}}" for value in values] for slot, values in NUMBERS.items()}
    for slot, values in (SLOTS | tagged).items():
        yield f"<{slot}> = {' | '.join(values)};"
    for command, forms in COMMANDS.items():
        yield f"public <{command}> = {' | '.join(forms)};"
