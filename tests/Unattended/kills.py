"""Kills fda filter while a logger's file grows, runs it again, and compares with one unbroken run."""

import random
import signal
import time
import unittest

from support import ProcessTest

FILTER = ("filter log.csv --model local-trend --method enkf --members 8 --observation-variance 1 "
          "--level-variance 0.5 --slope-variance 0.01").split()
SAVING = FILTER + ["--checkpoint", "run.ckpt"]


class Kills(ProcessTest):
    def setUp(self):
        super().setUp()
        self.random = random.Random(1)
        times = sorted(self.random.sample(range(1, 9000), 600))
        self.log = "t,y\n" + "".join(f"{t},{self.random.gauss(1013, 5):.3f}\n" for t in times)
        self.write("log.csv", self.log)
        self.unbroken = self.fda(FILTER)[0].splitlines()[1:]
        self.length, self.collected = 60, {}

    def grow(self):
        """The logger stops at any byte."""
        self.length += self.random.randint(15, 120)
        self.write("log.csv", self.log[:self.length])

    def collect(self, text):
        """A later row for a time stands. A forecast is one, until the real row comes."""
        self.collected.update((row.split(",")[0], row) for row in text.splitlines() if not row.startswith("t,"))

    def check(self):
        finished = self.unbroken[:self.log[:self.length].count("\n") - 1]
        self.assertEqual([self.collected.get(row.split(",")[0]) for row in finished], finished)

    def test_a_kill_at_each_call_that_changes_a_file(self):
        """As a scheduler would, this collects --out only after a run that succeeded."""
        command = SAVING + ["--out", "out.csv", "--forecast", "2"]
        self.grow()
        self.fda(command, variables=self.mishap())
        self.collect(self.read("out.csv"))
        count = len(self.calls())
        self.assertGreater(count, 12)
        for call in range(1, count + 1):
            # Now and then the second try dies too.
            for moment in [call] + ([self.random.randint(1, count)] if call % 4 == 0 else []):
                self.grow()
                self.fda(command, -signal.SIGKILL, variables=self.mishap(kill=moment))
            if call % 2:
                self.grow()
            self.fda(command)
            self.collect(self.read("out.csv"))
            self.check()

    def test_signals_at_random_times_with_standard_output_appended(self):
        with open(self.folder / "all.csv", "a") as output:
            self.grow()
            began = time.monotonic()
            self.fda(SAVING, stdout=output)
            duration, stopped = time.monotonic() - began, 0
            for _ in range(6):
                self.grow()
                process = self.start(SAVING, stdout=output)
                time.sleep(self.random.uniform(0.1, 1) * duration)
                process.send_signal(self.random.choice([signal.SIGKILL, signal.SIGTERM]))
                stopped += process.wait() != 0
                self.fda(SAVING, stdout=output)
                self.collect(self.read("all.csv"))
                self.check()
        self.assertGreater(stopped, 0)


unittest.main()
