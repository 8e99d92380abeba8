"""Runs the built fda as a real process, in a folder of each test's own."""

import os
import subprocess
import tempfile
import unittest
from pathlib import Path

HERE = Path(__file__).resolve().parent
FDA = ["dotnet", os.environ.get("FDA_DLL", str(HERE.parents[1] / "src/FunctionalDa.Cli/bin/Debug/net10.0/fda.dll"))]
LEVEL = "filter log.csv --model local-level --observation-variance 1 --level-variance 2".split()
SAVING = LEVEL + ["--checkpoint", "run.ckpt"]

# These runs are so short that optimizing their code would take most of the time.
os.environ.update(DOTNET_TC_QuickJit="1", DOTNET_EnableDiagnostics="0")


def table(count):
    return "t,y\n" + "".join(f"{t},{1000 + t * 37 % 101}\n" for t in range(1, count + 1))


class ProcessTest(unittest.TestCase):
    def setUp(self):
        self.aside = Path(self.enterContext(tempfile.TemporaryDirectory())).resolve()
        self.folder = self.aside / "job"
        self.folder.mkdir()

    def write(self, name, text):
        (self.folder / name).write_text(text)

    def read(self, name):
        return (self.folder / name).read_text()

    def files(self):
        return {str(path): path.read_bytes() for path in self.folder.rglob("*") if path.is_file()}

    def start(self, arguments, variables=None, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
        process = self.enterContext(subprocess.Popen(
            FDA + arguments, cwd=self.folder, env={**os.environ, **(variables or {})}, **options))
        self.addCleanup(process.kill)
        return process

    def fda(self, arguments, code=0, says="", variables=None, **options):
        """Returns standard output and standard error, once the exit code and the message are as expected."""
        process = self.start(arguments, variables, **options)
        output, error = process.communicate(timeout=60)
        self.assertEqual(process.returncode, code, error)
        self.assertIn(says, error or "")
        return output, error

    def build(self, source):
        library = self.aside / f"lib{source.stem}.so"
        if not library.exists():
            subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)
        return str(library)

    def mishap(self, **settings):
        """The environment of a run under mishap.c."""
        (self.aside / "calls").write_text("")
        return {"LD_PRELOAD": self.build(HERE / "mishap.c"), "MISHAP_FOLDER": str(self.folder),
                "MISHAP_LOG": str(self.aside / "calls"),
                **{f"MISHAP_{name.upper()}": str(value) for name, value in settings.items()}}

    def calls(self):
        return (self.aside / "calls").read_text().splitlines()
