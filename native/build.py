"""Describes the extension to cffi. The declarations come from the headers themselves."""

from pathlib import Path

from cffi import FFI

HEADERS = ("native/somnobox.h", "native/sim/sim.h", "native/sound/sound.h", "native/kernels.h")
# Trapping math would keep the compiler from turning the simulator's clamps into min and max.
FLAGS = ["-std=gnu11", "-O3", "-fno-trapping-math", "-fvisibility=hidden", "-Wall", "-Wextra"]

builder = FFI()
for header in HEADERS:
    lines = Path(header).read_text().splitlines()
    builder.cdef("\n".join(line for line in lines if not line.startswith("#")))
builder.set_source(
    "appliance.hardware._native",
    '#include "sim/sim.h"\n#include "sound/sound.h"\n#include "kernels.h"',
    sources=sorted(map(str, Path("native").rglob("*.c"))),
    depends=sorted(map(str, Path("native").rglob("*.h"))),
    include_dirs=["native"],
    define_macros=[("_GNU_SOURCE", "1")],
    libraries=["m", "pthread"],
    extra_compile_args=FLAGS,
)
