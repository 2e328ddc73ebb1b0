"""Builds each ext/NAME/NAME.pyx, with the C files beside it, as fastadapt._ext.NAME."""

import runpy
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

COMMON = [Path("ext/simd"), Path("ext/shared")]
FLAGS = runpy.run_path("ext/flags.py")
WINDOWS = sys.platform == "win32"  # needs MinGW-w64: MSVC lacks the vector notation of GCC and Clang


def extension(source: Path) -> Extension:
    folders = [source.parent, *COMMON]
    return Extension(
        f"fastadapt._ext.{source.stem}",
        [path.as_posix() for path in (source, *sorted(source.parent.glob("*.c")))],
        include_dirs=[folder.as_posix() for folder in folders],
        depends=[header.as_posix() for folder in folders for header in folder.glob("*.h")],
        extra_compile_args=FLAGS["EVERYWHERE"] + (FLAGS["WINDOWS"] if WINDOWS else []),
        extra_link_args=["-static"] if WINDOWS else [],  # or a wheel would need MinGW's own DLLs
    )


setup(
    options={"build_ext": {"parallel": True, **({"compiler": "mingw32"} if WINDOWS else {})}},
    ext_modules=cythonize(
        [extension(source) for source in sorted(Path("ext").glob("*/*.pyx"))],
        include_path=[folder.as_posix() for folder in COMMON],
        build_dir="build/cython",
        compiler_directives={"language_level": 3, "boundscheck": False, "wraparound": False, "cdivision": True},
    ),
)
