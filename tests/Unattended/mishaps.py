"""What goes wrong around fda when nobody watches: pipes, full devices, failing disks, other runs and odd files."""

import fcntl
import json
import os
import signal
import struct
import subprocess
import termios
import time
import unittest

from support import LEVEL, SAVING, ProcessTest, table

OUT = ["--out", "out.csv"]


class Mishaps(ProcessTest):
    def setUp(self):
        super().setUp()
        self.write("log.csv", table(3))

    def saved(self, rows):
        """Makes a checkpoint and an output, lets the table grow, and returns the files."""
        self.fda(SAVING + OUT)
        self.write("log.csv", table(rows))
        return self.files()

    def blocked(self, arguments):
        """A run that has filled the pipe of its standard output."""
        process = self.start(arguments, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
        while struct.unpack("i", fcntl.ioctl(process.stdout, termios.FIONREAD, bytes(4)))[0] < 60000:
            self.assertIsNone(process.poll())
            time.sleep(0.02)
        time.sleep(0.2)
        return process

    def analysis(self):
        self.write("a.txt", "1 2\n3 4\n")
        self.write("b.txt", "2 4\n5 7\n")
        self.write("obs.csv", "row,column,value,sd\n1,1,2,0.5\n")
        return "analyze a.txt b.txt --observations obs.csv --out posterior".split()

    def test_an_unfinished_line_is_done_again(self):
        self.write("log.csv", "t,y\n1,1013.2\n2,1013.1\n3,10")
        self.assertEqual(len(self.fda(SAVING)[0].splitlines()), 4)
        self.write("log.csv", "t,y\n1,1013.2\n2,1013.1\n3,1013.6\n")
        (row,) = self.fda(SAVING)[0].splitlines()[1:]
        # The gains are 3/4 and 11/15.
        self.assertAlmostEqual(float(row.split(",")[1]), 1013.125 + 11 / 15 * 0.475, 9)

    def test_a_reader_that_leaves_holds_the_checkpoint_back(self):
        before = self.saved(20000)
        for arguments, code in [(SAVING, 1), (LEVEL, 0)]:
            process = self.start(arguments)
            subprocess.run(["head", "-1"], stdin=process.stdout, stdout=subprocess.DEVNULL, check=True)
            process.stdout.close()
            self.assertEqual(process.wait(), code)
            self.assertEqual(self.files(), before)

    def test_a_pipe_that_does_not_block_gets_every_row(self):
        self.write("log.csv", table(20000))
        self.assertEqual(self.fda(SAVING, preexec_fn=lambda: os.set_blocking(1, False))[0].count("\n"), 20001)

    def test_a_closed_standard_output_holds_the_checkpoint_back(self):
        before = self.saved(5)
        self.fda(SAVING, 1, "standard output", preexec_fn=lambda: os.close(1))
        self.assertEqual(self.files(), before)

    def test_another_model_of_the_same_sizes_is_refused(self):
        model = {"observation": [[1]], "processNoise": [[1]], "observationNoise": [[1]], "initialCovariance": "diffuse"}
        for factor, code, says in [(1, 0, ""), (0.5, 2, "another model")]:
            self.write("model.json", json.dumps({**model, "transition": [[factor]]}))
            self.fda("filter log.csv --model model.json --checkpoint run.ckpt".split(), code, says)

    def test_a_second_run_is_refused_and_a_blocked_one_can_be_stopped(self):
        before = self.saved(20000)
        (self.aside / "link").symlink_to(self.folder / "run.ckpt")
        first = self.blocked(SAVING)
        self.assertEqual(self.fda(LEVEL + ["--checkpoint", "../link"], 2, "another run")[0], "")
        self.fda(SAVING, 2, "another run")
        first.send_signal(signal.SIGINT)
        self.assertEqual(first.wait(10), 130)
        self.assertEqual(self.files(), before)

    def test_a_wait_for_a_named_pipe_can_be_stopped(self):
        os.mkfifo(self.folder / "out.csv")
        process = self.start(SAVING + OUT)
        while not (self.folder / ".run.ckpt.lock").exists():
            self.assertIsNone(process.poll())
            time.sleep(0.02)
        process.terminate()
        self.assertEqual((process.wait(10), sorted(os.listdir(self.folder))), (130, ["log.csv", "out.csv"]))

    def test_a_killed_run_leaves_whole_rows(self):
        self.write("log.csv", table(5000))
        with open(self.folder / "all.csv", "a") as output:
            self.fda(SAVING, -signal.SIGKILL, variables=self.mishap(kill=2), stdout=output)
        self.assertEqual(self.read("all.csv")[-1:], "\n")

    def test_standard_output_by_its_device_is_appended(self):
        rows = self.fda(LEVEL)[0]
        self.write("all.csv", "earlier\n")
        for device in ["/dev/stdout", "/dev/fd/1"]:
            with open(self.folder / "all.csv", "a") as output:
                self.fda(LEVEL + ["--out", device], stdout=output)
        self.assertEqual(self.read("all.csv"), "earlier\n" + 2 * rows)

    def test_a_full_device_commits_nothing(self):
        before = self.saved(5)
        with open("/dev/full", "w") as full:
            self.fda(SAVING + OUT, 1, "No file was replaced", stdout=full)
        self.fda(SAVING + OUT + ["--report", "/dev/full"], 1, "No file was replaced")
        self.assertEqual(self.files(), before)

    def test_a_full_standard_error_leaves_the_exit_code(self):
        with open("/dev/full", "w") as full:
            self.assertEqual(self.fda(SAVING, stderr=full)[0].count("\n"), 4)
            self.fda(LEVEL + ["--columns", "z"], 2, stderr=full)

    def test_each_move_is_synced_and_a_failed_sync_is_a_failure(self):
        before = self.saved(5)
        _, error = self.fda(SAVING + OUT, 1, "Input/output error", self.mishap(sync=3))
        self.assertEqual((self.files(), "replaced" in error), (before, False))
        self.fda(SAVING + OUT, 1, "Already replaced: out.csv.", self.mishap(sync=4))
        self.fda(SAVING + OUT, 1, "run.ckpt.", self.mishap(sync=6))
        self.assertEqual([call for call in self.calls() if "fda-" not in call][:6], [
            "rename ./out.csv", "sync .", "rename ./.run.ckpt.handover", "sync .", "rename ./run.ckpt", "sync ."])
        self.fda(SAVING + OUT)
        self.assertEqual([row.split(",")[0] for row in self.read("out.csv").splitlines()], ["t", "4", "5"])
        self.assertEqual(self.files().keys(), before.keys())

    def test_a_failed_sync_leaves_no_members(self):
        self.fda(self.analysis(), 1, "Input/output error", self.mishap(sync=2))
        self.assertEqual(sorted(os.listdir(self.folder)), ["a.txt", "b.txt", "log.csv", "obs.csv"])

    def test_an_option_is_no_file_name(self):
        self.fda(LEVEL + ["--out", "--smooth"], 2, "--out needs a value")
        self.assertEqual(os.listdir(self.folder), ["log.csv"])

    def test_a_protected_or_linked_output_is_refused_or_kept(self):
        kept, out = self.folder / "kept.csv", self.folder / "out.csv"
        kept.write_text("earlier")
        os.link(kept, out)
        self.fda(LEVEL + OUT, 2, "hard link")
        out.unlink()
        out.symlink_to("kept.csv")
        kept.chmod(0o444)
        self.fda(LEVEL + OUT, 2, "read-only")
        self.assertEqual(kept.read_text(), "earlier")

        # Only root can give a file away.
        owner = (4321, 4322) if os.geteuid() == 0 else (os.geteuid(), os.getegid())
        kept.chmod(0o640)
        os.chown(kept, *owner)
        self.fda(LEVEL + OUT)
        status = kept.stat()
        self.assertEqual((out.is_symlink(), status.st_mode & 0o777, status.st_uid, status.st_gid), (True, 0o640, *owner))
        self.assertIn("level_sd", kept.read_text())

    @unittest.skipUnless(os.geteuid() == 0, "only root can act as two users")
    def test_an_output_that_cannot_keep_its_owner_is_refused(self):
        self.write("out.csv", "earlier")
        for path in [self.aside, self.folder, self.folder / "out.csv"]:
            path.chmod(0o777)
        self.fda(LEVEL + OUT, 2, "another user", user=65534, group=65534)
        self.assertEqual(self.read("out.csv"), "earlier")

    def test_stale_members_are_told_and_protected_or_linked_ones_refused(self):
        command, member = self.analysis(), self.folder / "posterior/b.txt"
        self.fda(command)
        self.write("posterior/c.txt", self.read("a.txt"))
        self.fda(command, 0, "c.txt")
        member.chmod(0o444)
        before = self.files()
        self.fda(command, 2, "read-only")
        self.assertEqual(self.files(), before)
        member.rename(self.aside / "b.txt")
        member.symlink_to(self.aside / "b.txt")
        self.fda(command, 2, "symbolic link")

    def test_escapes_are_shown_and_a_name_may_hold_a_comma(self):
        self.write("log.csv", 't,"Flow, m3/s",\x1b[2Jb,c\n1,1,2,3\n2,2,3,\x1b]0;x\x07\n')
        output, error = self.fda(LEVEL + ["--columns", "Flow, m3/s,\x1b[2Jb"])
        self.assertTrue(output.startswith('t,"Flow, m3/s_level","Flow, m3/s_level_sd",\\u001B[2Jb_level'), output)
        self.assertNotIn("\x1b", output + error + self.fda(LEVEL, 2, "line 3")[1])

    def test_absurd_sizes_are_refused(self):
        for line in ["lorenz96 --runs 2000000000", "lorenz96 --members 2000000000", "lorenz63 --members 100000000",
                     "lorenz96 --size 100000000 --members 1000", "advection-counts --members 2000000000"]:
            self.fda(["twin", *line.split()], 2, "Give a smaller")
        self.fda(LEVEL + "--method pf --members 100000000".split(), 2, "Give a smaller", {"DOTNET_GCHeapHardLimit": "40000000"})

    def test_an_mpi_with_another_interface_is_refused(self):
        source = self.aside / "mpi5.c"
        source.write_text("int MPI_Abi_get_version(int *major, int *minor) { *major = 1; *minor = 0; return 0; }")
        self.fda("twin lorenz96 --mpi".split(), 2, "standard ABI of MPI 5", {"FDA_MPI_LIBRARY": self.build(source)})


unittest.main()
