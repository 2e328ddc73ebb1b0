"""Picovoice's speech-to-intent and wake word benchmarks."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

import yaml

from bench.recipes.files import DownloadError, chosen, found, ids, text_of, write_audio, write_lines

COFFEE_ORDERS = 619


def coffee(download: Path, folder: Path) -> None:
    """Every other order, the first half of the kitchen noise, and the benchmark's grammar in JSGF."""
    labels = json.loads(text_of(download, "data/label/label.json"))
    slots = {}
    orders = found(download, "data/speech/clean/*.wav")  # Some labels have no recording, so they cannot be the list.
    if len(orders) != COFFEE_ORDERS:
        raise DownloadError(f"it has {len(orders)} orders, not {COFFEE_ORDERS}")
    for order in orders[::2]:
        if order.name not in labels:
            raise DownloadError(f"label.json lacks {order.name}")
        name = order.name.partition("-")[0]
        write_audio(order, folder / "orders" / f"{name}.flac")
        slots[name] = {slot: " ".join(value.split()) for slot, value in labels[order.name]["slots"].items()}
    write_lines(folder / "slots.json", [json.dumps(slots, indent=0, sort_keys=True)])
    write_audio(found(download, "data/noise/kitchen.wav")[0], folder / "kitchen.flac", share=0.5)
    context = yaml.safe_load(text_of(download, "data/rhino/coffee_maker.yaml", "data/picovoice/coffee_maker.yml"))
    write_lines(folder / "coffee.gram", _jsgf(**context["context"]))


def _jsgf(expressions: dict[str, list[str]], slots: dict[str, list[str]]) -> Iterator[str]:
    """Rhino writes alternatives as [a, b], and a slot as $type:name."""
    yield "#JSGF V1.0;"
    yield "grammar coffee;"
    orders = (re.sub(r"\$(\w+):\w+", r"<\1>", order) for order in expressions["orderDrink"])
    brackets = str.maketrans({"[": "(", "]": ")", ",": " |"})
    yield "public <order> = " + "\n    | ".join(order.translate(brackets) for order in orders) + ";"
    for slot, values in slots.items():
        yield f"<{slot}> = {' | '.join(values)};"


def wake_words(download: Path, folder: Path) -> None:
    for phrase, checksums in ids("wake-words").items():
        takes = found(download, f"audio/{phrase.replace('-', '?')}/*.*")
        numbers = {checksum: number for number, checksum in enumerate(checksums) if checksum != "-"}
        for number, take in zip(numbers.values(), chosen(takes, list(numbers), phrase), strict=True):
            write_audio(take, folder / phrase / f"{number:02}.flac")  # the name picks its stretch of noise
