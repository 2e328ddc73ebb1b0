"""Untidy and damaged versions of a file, for the tests of the readers."""

import gzip
import random
import warnings

from fastadapt.support.errors import FastAdaptWarning, InputError

SAVED_AS = {
    "utf-8": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-le": lambda text: text.encode("utf-16-le"),
    "utf-16-be": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}
SPLICES = [b"\n", b" ", b"\t", b"\0", b"\xff\xff\xff\x7f", b"nan", b"-inf", b"1e999", b"9" * 5000, b"-1"]
SPLICES += [*(bytes([c]) for c in b"()[]<>#|\\/'.,$"), b"<s>", b"</s>", "ˈ²é’".encode(), b"x" * 300]


def fuzz(path, read, rounds=300):
    """Damage a file in seeded ways. Anything but a result or an InputError fails the test."""
    clean = path.read_bytes()
    rng = random.Random(0)
    results = []
    for _ in range(rounds):
        data = bytearray(clean)
        for _ in range(rng.randint(1, 3)):
            at = rng.randint(0, min(len(data), rng.choice([64, len(data)])))
            new = rng.choice([b"", rng.randbytes(1), rng.choice(SPLICES), clean[rng.randint(0, at) : at]])
            data[at : at + rng.choice([0, 1, len(new), len(new), 8, len(data)])] = new
        path.write_bytes(data)
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            warnings.simplefilter("ignore", FastAdaptWarning)
            try:
                results.append(read(path))
            except InputError as error:
                assert path.parent.name in str(error)
    path.write_bytes(clean)
    assert results, "every damaged file was refused, so little of the reader ran"
    return results
