"""Compiles the modules that every tick passes through, where a C compiler works.

The same modules run uncompiled, with the same results to the last bit, in an editable install,
where there is no compiler, or with STREAMCALC_PURE=1.
"""

import os
import sys
import tempfile
from pathlib import Path

from setuptools import setup

HOT = [
    "streamcalc/pricing/formula.py",
    "streamcalc/indices/reading.py",
    "streamcalc/indices/repricer.py",
    "streamcalc/indices/jse/bond_day.py",
    "streamcalc/indices/jse/valuation.py",
    "streamcalc/indices/jse/equivalent_yield.py",
    "streamcalc/indices/monthly/valuation.py",
    "streamcalc/engine/model/constants.py",
    "streamcalc/engine/model/curve.py",
    "streamcalc/engine/model/belief.py",
    "streamcalc/engine/model/sources.py",
    "streamcalc/engine/model/surprises.py",
    "streamcalc/engine/model/update.py",
    "streamcalc/engine/model/restart.py",
    "streamcalc/engine/model/band.py",
    "streamcalc/engine/model/stored.py",
    "streamcalc/engine/estimates/hours.py",
    "streamcalc/engine/estimates/estimates.py",
    "streamcalc/engine/quotes/entry.py",
    "streamcalc/engine/quotes/book.py",
    "streamcalc/engine/quotes/jumps.py",
    "streamcalc/engine/quotes/precedence.py",
    "streamcalc/engine/quotes/alerts.py",
    "streamcalc/engine/pricer.py",
    "streamcalc/engine/levels.py",
    "streamcalc/engine/composite.py",
    "streamcalc/engine/dispatcher.py",
    "streamcalc/engine/outputs.py",
    "streamcalc/engine/rounding.py",
    "streamcalc/live/mqtt/packets.py",
    "streamcalc/cli/replay_output/lines.py",
    "streamcalc/cli/replay_output/stamps.py",
]
C_FLAGS = [
    "-ffp-contract=off",  # a fused multiply-add would change the last bit
    "-fvisibility=hidden",  # so that one compiled function can be inlined in another
    "-fno-plt",  # one jump fewer in each call into Python
    "-finline-limit=400",  # as can the helpers that turn floats into integers and back
    "-Wno-error",
]


def can_compile() -> bool:
    from distutils import ccompiler, sysconfig  # setuptools brings these

    try:
        compiler = ccompiler.new_compiler()
        sysconfig.customize_compiler(compiler)
        with tempfile.TemporaryDirectory() as folder:
            probe = Path(folder, "probe.c")
            probe.write_text("#include <Python.h>\n")
            compiler.compile([str(probe)], folder, include_dirs=[sysconfig.get_python_inc()])
    except Exception as error:
        print(f"streamcalc: no working C compiler ({error}); installing plain Python", file=sys.stderr)
        return False
    return True


def extensions() -> list:
    if "bdist_wheel" not in sys.argv or os.environ.get("STREAMCALC_PURE") or not can_compile():
        return []
    from mypyc.build import mypycify

    flags = ["--config-file=", "--ignore-missing-imports", "--follow-imports=silent"]
    modules = mypycify([*flags, *HOT], group_name="streamcalc.compiled", debug_level="0")
    for module in modules:
        module.optional = True
        if sys.platform != "win32":
            module.extra_compile_args = [*module.extra_compile_args, *C_FLAGS]
    return modules


setup(ext_modules=extensions())
