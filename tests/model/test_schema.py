import dataclasses
import pkgutil
import runpy
from importlib import import_module

import fastadapt
from fastadapt.model import schema, store


def test_every_stored_name_is_written_out():
    for module in pkgutil.walk_packages(fastadapt.__path__, "fastadapt."):
        if not module.name.endswith("__main__"):
            import_module(module.name)
    written = {record: set(names.values()) for record, names in runpy.run_path(schema.__file__)["RECORDS"].items()}
    assert written == {record: {f.name for f in dataclasses.fields(cls)} for record, cls in store._TYPES.items()}
