"""Builds each ext/NAME.pyx, with ext/NAME_impl.c where there is one, as fastadapt._ext.NAME."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

EXT = Path("ext")
# No -march and no -ffast-math: the instruction set is chosen at run time, and log(0) is an ordinary value.
FLAGS = ["-O3", "-g0", "-std=gnu11", "-fno-math-errno", "-ffp-contract=fast"]


def extension(source: Path) -> Extension:
    name = source.stem
    headers = [*EXT.glob(f"{name}*.h"), *EXT.glob("simd*.h"), EXT / "grow.h", EXT / "scoring.h"]
    return Extension(
        f"fastadapt._ext.{name}",
        [source.as_posix(), *(c.as_posix() for c in EXT.glob(f"{name}_impl.c"))],
        include_dirs=[EXT.as_posix()],
        depends=[header.as_posix() for header in headers],
        extra_compile_args=FLAGS,
    )


setup(
    options={"build_ext": {"parallel": True}},
    ext_modules=cythonize(
        [extension(source) for source in sorted(EXT.glob("*.pyx"))],
        include_path=[EXT.as_posix()],
        build_dir="build/cython",
        compiler_directives={"language_level": 3, "boundscheck": False, "wraparound": False, "cdivision": True},
    ),
)
