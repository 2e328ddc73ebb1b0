"""Make en-us's templates from speechocean762's training speakers. No step is random.

Profiles name a template, so a released one never changes: a file that exists is only compared with what this makes.
"""

import sys
import warnings

import fastadapt as fa
from bench.tasks import ocean
from fastadapt.formats.loading import TEMPLATES
from fastadapt.formats.sphinx.en_us import load_en_us
from fastadapt.model import store
from fastadapt.model.bank import Template

AGES = {"children": range(13), "learners": range(13, 120)}


def made(name: str) -> Template:
    everyone = ocean("train_all")
    group = everyone.subset(lambda one: everyone.ages[one.speaker] in AGES[name])
    return fa.adapt_group(load_en_us(), group, template=name).templates[name]


if __name__ == "__main__":
    warnings.simplefilter("ignore", fa.FastAdaptWarning)
    for name in sys.argv[1:] or AGES:
        template = made(name)
        if (path := TEMPLATES / f"{name}.template").exists():
            is_same = store.read(path, Template).checksum == template.checksum
            print(f"{path} stays; this run made {'the same' if is_same else 'another, which would need a new name'}")
        else:
            store.write(path, template)
            print(f"{path}: warp {template.warp:.2f}, tempo {template.tempo:.2f}, {path.stat().st_size} bytes")
