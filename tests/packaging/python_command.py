"""Checks the installed command, which must be in PATH. test_python.sh runs this with MPIEXEC set.

It writes PETSc's binary format by itself, from the description in MatLoad()'s manual page.
"""

from __future__ import annotations

import gzip
import json
import os
import pty
import shlex
import subprocess
import tempfile
import unittest
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp
from matplotlib.image import imread
from scipy.sparse.linalg import spsolve
from systems import enclosed, stokes

# The fields are shuffled, so that an answer in another order is wrong.
SORTED, b, VELOCITIES = stokes(6)
ORDER = np.random.default_rng(1).permutation(b.size)
K = SORTED[ORDER][:, ORDER].sorted_indices()
IS_VELOCITY = ORDER < VELOCITIES
EXACT = spsolve(K.tocsc(), b)
BANNER = b"%%MatrixMarket matrix coordinate real general\n"
MEMORY = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
UNFINISHED = "-ksp_type subminres -ksp_max_it 1"


def integers(*values: int) -> bytes:
    return bytes(np.array(values, ">i4").tobytes())


def petsc_matrix(matrix: Any, scalar: str = ">f8") -> bytes:
    header = integers(1211216, *matrix.shape, matrix.nnz, *np.diff(matrix.indptr), *matrix.indices)
    return header + bytes(matrix.data.astype(scalar).tobytes())


def petsc_vector(vector: Any) -> bytes:
    return integers(1211214, vector.size) + bytes(vector.astype(">f8").tobytes())


def command(words: str, ranks: int = 1) -> list[str]:
    launcher = [*shlex.split(os.environ["MPIEXEC"]), "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, "petscsaddle", "solve", *shlex.split(words)]


def run(words: str, ranks: int = 1) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command(words, ranks), capture_output=True, text=True, timeout=300, check=False)


class Case(unittest.TestCase):
    def setUp(self) -> None:
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.addCleanup(os.chdir, os.getcwd())
        os.chdir(folder.name)
        scipy.io.mmwrite("K.mtx", K, symmetry="general")
        scipy.io.mmwrite("b.mtx", b[:, np.newaxis])
        self.text = Path("K.mtx").read_bytes()

    def result(self, words: str, ranks: int = 1, status: int = 0) -> Any:
        done = run(f"{words} --json", ranks)
        self.assertEqual(done.returncode, status, done.stderr)
        return json.loads(done.stdout)

    def assert_exact(self, x: Any) -> None:
        np.testing.assert_allclose(np.ravel(x), EXACT, atol=1e-7 * abs(EXACT).max(), rtol=0)

    def assert_solves(self, words: str, ranks: int = 1) -> Any:
        result = self.result(f"{words} --output x.npy -ksp_rtol 1e-11", ranks)
        self.assert_exact(np.load("x.npy"))
        os.remove("x.npy")
        return result

    def assert_refuses(self, words: str, start: str, cause: str, ranks: int = 1) -> None:
        done = run(words, ranks)
        self.assertEqual((done.returncode, done.stdout), (2, ""), done.stderr)
        # A launcher adds lines of its own.
        lines = [line for line in done.stderr.splitlines() if ranks == 1 or "petscsaddle:" in line]
        self.assertEqual(len(lines), 1, done.stderr)
        self.assertTrue(lines[0].startswith(f"petscsaddle: {start}") and cause in lines[0], done.stderr)
        self.assertNotIn("Traceback", done.stderr)


class Formats(Case):
    def test_each_on_two_ranks(self) -> None:
        with gzip.open("K.mtx.gz", "wb") as file:
            scipy.io.mmwrite(file, K, symmetry="symmetric")
        sp.save_npz("K.npz", K.tocsc())
        np.save("b.npy", b)
        Path("binaryoutput").write_bytes(petsc_matrix(K) + petsc_vector(b) + petsc_matrix(2 * K))
        for words in ("K.mtx b.mtx", "K.mtx.gz binaryoutput", "K.npz b.npy", "binaryoutput"):
            with self.subTest(words):
                result = self.assert_solves(words, 2)
                self.assertEqual((result["entries"], result["rhs"]), (K.nnz, words.split()[-1]))

    def test_as_windows_and_fortran_save_them(self) -> None:
        entries = "".join(f" {i + 1:5}\t{j + 1:5} {value:.16E} \r\n" for i, j, value in zip(*sp.find(K)))
        header = f"\ufeff{BANNER.decode().strip()}\r\n% Größe\r\n\r\n{b.size} {b.size} {K.nnz}\r\n"
        Path("MY K.MTX").write_bytes((header + entries.replace("E", "D")[:-1]).encode())
        scipy.io.mmwrite("row.mtx", sp.coo_matrix(b), precision=17)
        self.assert_solves("'MY K.MTX' row.mtx")

    def test_outputs(self) -> None:
        readers = {"x.mtx": scipy.io.mmread, "x.mtx.gz": scipy.io.mmread}
        for name, read in {**readers, "x.bin": lambda name: np.fromfile(name, ">f8", offset=8)}.items():
            Path(name).write_text("an earlier answer")
            self.result(f"K.mtx b.mtx --output {name} -ksp_rtol 1e-11")
            self.assert_exact(read(name))
        self.assertEqual(sorted(os.listdir()), ["K.mtx", "b.mtx", "x.bin", "x.mtx", "x.mtx.gz"])

    def test_more_ranks_than_rows(self) -> None:
        Path("two.mtx").write_bytes(BANNER.replace(b"real", b"integer") + b"2 2 3\n1 1 2.5\n1 2 1\n2 1 1\n")
        np.save("b.npy", [6, 2])
        self.result("two.mtx b.npy --output x.npy", 3)
        np.testing.assert_allclose(np.load("x.npy"), [2, 1])


class Results(Case):
    def test_figures(self) -> None:
        result = self.result("K.mtx b.mtx -ksp_rtol 1e-4 -pc_saddle_plan blocks -ksp_monitor --output x.npy", 2)
        self.assertEqual([field["rows"] for field in result["fields"]], [VELOCITIES, b.size - VELOCITIES])
        residual = np.linalg.norm(b - K @ np.load("x.npy")) / np.linalg.norm(b)
        self.assertTrue(1e-8 < residual < 1e-4)
        self.assertAlmostEqual(result["residual"] / residual, 1, places=5)
        self.assertIn('plan "blocks"', result["plan"])
        self.assertEqual((result["converged"], result["reason"], result["ranks"]), (True, "CONVERGED_RTOL", 2))

    def test_true_errors(self) -> None:
        """b is recovered from what PETSc writes, and the known solution from b."""
        result = self.result("K.mtx -ksp_rtol 1e-4 -pc_saddle_plan blocks -ksp_view_rhs binary:rhs --output x.npy", 2)
        known, x = spsolve(K.tocsc(), np.fromfile("rhs", ">f8", offset=8).astype(float)), np.load("x.npy")
        errors = [np.linalg.norm((x - known)[own]) / np.linalg.norm(known[own]) for own in (IS_VELOCITY, ~IS_VELOCITY)]
        np.testing.assert_allclose([field["true_error"] for field in result["fields"]], errors, rtol=1e-4)
        for field in result["fields"]:
            self.assertTrue(field["true_error"] / 10 < field["estimated_error"] <= 100 * 1e-4, field)
            self.assertIn(f"{field['estimated_error']:.1e}", result["report"])

    def test_neither_units_nor_an_open_level_count_as_error(self) -> None:
        matrix = enclosed(8)
        units = sp.diags(np.where(matrix.diagonal() == 0, 1e-6, 1e6))
        sp.save_npz("K.npz", units @ matrix @ units)
        result = self.result("K.npz --compare -ksp_rtol 1e-10")
        self.assertLess(max(row["true_error"] for row in [*result["fields"], result["comparison"][1]]), 1e-6)

    def test_text(self) -> None:
        done = run("K.mtx --compare")
        self.assertEqual((done.returncode, done.stderr), (0, ""))
        for words in ("known random solution", 'plan "', "true error", "CONVERGED_RTOL after", "MiB", "\nMUMPS "):
            self.assertIn(words, done.stdout)

    def test_text_has_the_report(self) -> None:
        done = run("K.mtx b.mtx -pc_saddle_plan blocks -ksp_saddle_report :report.txt", 2)
        printed = Path("report.txt").read_text(encoding="utf-8")
        self.assertIn("estimated error", printed)
        self.assertIn(printed.partition("MiB added")[0], done.stdout)  # the peak may have grown since
        self.assertRegex(run(f"K.mtx {UNFINISHED}").stdout, "(?s)DIVERGED_ITS after 1 step.*diagnosis: ")
        self.assertIn("gmres: DIVERGED_ITS after 2", run("K.mtx -ksp_type gmres -pc_type none -ksp_max_it 2").stdout)

    def test_comparison(self) -> None:
        """The zero diagonal is not stored, and only the first matrix is symmetric."""
        sp.save_npz("wind.npz", stokes(6, wind=20)[0])
        for words, column in (("K.mtx b.mtx", "difference"), ("wind.npz", "true_error")):
            ours, mumps, default = self.result(f"{words} --compare -ksp_rtol 1e-10 -default_pc_type none", 2)[
                "comparison"
            ]
            self.assertEqual([row["solver"] for row in (ours, mumps, default)], ["saddle", "MUMPS", "PETSc's default"])
            self.assertLess(mumps["residual"], 1e-10)
            self.assertLess(mumps[column], 1e-6)
            self.assertGreater(default["steps"], ours["steps"])

    def test_a_method_of_petscs(self) -> None:
        result = self.assert_solves("K.mtx b.mtx -ksp_type gmres -ksp_gmres_restart 200 -pc_type none")
        self.assertEqual(result["solver"], "gmres")
        self.assertEqual(result["fields"][1], {"name": "zero diagonal", "rows": b.size - VELOCITIES})

    def test_fields_by_stride(self) -> None:
        by_node = np.arange(75).reshape(3, 25).T.ravel()
        sp.save_npz("K.npz", stokes(5)[0][by_node][:, by_node])
        result = self.result("K.npz -pc_fieldsplit_block_size 3", 2)
        self.assertEqual([field["rows"] for field in result["fields"]], [25, 25, 25])

    def test_failure_keeps_the_earlier_output(self) -> None:
        Path("x.mtx").write_text("an earlier answer")
        result = self.result(f"K.mtx --output x.mtx --plot k.png {UNFINISHED}", 2, status=1)
        self.assertEqual((result["converged"], result["steps"]), (False, 1))
        self.assertEqual(Path("x.mtx").read_text(), "an earlier answer")
        self.assertGreater(len(np.unique(imread("k.png"))), 10)

    def test_plot_shows_names_as_they_are(self) -> None:
        os.rename("K.mtx", "$\\K<$.mtx")
        self.assert_solves("'$\\K<$.mtx' b.mtx --plot k.svg -pc_saddle_plan blocks", 2)
        for words in (">$\\K&lt;$.mtx<", ">field 0<", ">field 1<"):
            self.assertIn(words, Path("k.svg").read_text(encoding="utf-8"))

    def test_progress_on_a_terminal(self) -> None:
        screen, terminal = pty.openpty()
        subprocess.run(command("K.mtx"), stdout=subprocess.DEVNULL, stderr=terminal, timeout=300, check=True)
        os.close(terminal)
        with open(screen, "rb", buffering=0) as file:
            self.assertRegex(file.read(4096), rb"solving: step 0, residual \d.*\r\x1b\[K$")


class Refusals(Case):
    def test_matrices(self) -> None:
        sp.save_npz("whole.npz", K)
        binary, npz = petsc_matrix(K), Path("whole.npz").read_bytes()
        outside = K.copy()
        outside.indices[-1] = b.size
        files = {
            "empty.mtx": (b"", "empty"),
            "cut.mtx": (self.text[: self.text.index(b"\n", 2000) + 1], "cut short"),
            "number.mtx": (BANNER + b"1 1 1\n1 1 1.5e-", "cut short"),
            "banner.mtx": (BANNER, "cut short"),
            "cut.mtx.gz": (gzip.compress(self.text)[:-50], "cut short"),
            "cut.npz": (npz[:-50], "cut short"),
            "huge.bin": (integers(1211216, *3 * [2**31 - 1]), "of memory" if MEMORY < 2**38 else "cut short"),
            "cut.bin": (binary[:-1], "cut short"),
            "wide.mtx": (BANNER + b"1 2 1\n1 1 1\n", "1 x 2, and K must be a square"),
            "huge.mtx": (BANNER + b"9 9 900000000000000\n1 1 1\n", "of memory"),
            "sparse.mtx": (BANNER + b"5000000 5000000 1\n1 1 1\n", "mostly or wholly empty"),
            "comma.mtx": (BANNER + b"1 1 1\n1 1 1,5\n", 'line 3 is "1 1 1,5"'),
            "exponent.mtx": (BANNER + b"1 1 1\n1 1 1.5-100\n", 'line 3 is "1 1 1.5-100"'),
            "infinite.mtx": (BANNER + b"1 1 1\n1 1 inf\n", "finite numbers"),
            "both.mtx": (self.text.replace(b"general", b"symmetric"), "list one triangle"),
            "pattern.mtx": (BANNER.replace(b"real", b"pattern") + b"1 1 1\n1 1\n", "no values"),
            "complex.mtx": (BANNER.replace(b"real", b"complex") + b"1 1 1\n1 1 1 1\n", "complex numbers"),
            "complex.bin": (petsc_matrix(K, ">c16"), "scalars are not float64"),
            "outside.bin": (petsc_matrix(outside), "damaged"),
            "vector.bin": (petsc_vector(b), "holds no matrix"),
            "K.txt": (self.text, "must end in .mtx"),
        }
        for name, (content, cause) in files.items():
            with self.subTest(name):
                Path(name).write_bytes(content)
                self.assert_refuses(f"{name} -ksp_rtol 1e-6", f"{name}: ", cause)
        self.assert_refuses("'no\nsuch'", "no\\nsuch: ", "No such file")

    def test_on_two_ranks(self) -> None:
        Path("cut").write_bytes(petsc_matrix(K)[:-1])
        Path("short").write_bytes(petsc_vector(b[1:]))
        self.assert_refuses("cut", "cut: ", "cut short", 2)
        self.assert_refuses("K.mtx short", "short: ", f"K.mtx's {b.size} rows", 2)

    def test_errors_of_petscs_end_every_rank(self) -> None:
        """The second arises only on the rank that has the constraints."""
        sp.save_npz("K.npz", SORTED)
        for words, cause in (("-ksp_type none_such", "KSP type none_such"), ("-ksp_type gmres", "diagonal")):
            done = run(f"K.npz {words} -sub_pc_type ilu -ksp_error_if_not_converged", 2)
            self.assertNotEqual(done.returncode, 0)
            self.assertEqual(done.stderr.count("petscsaddle: "), 1, done.stderr)
            self.assertRegex(done.stderr, f"petscsaddle: .*({cause}|pivot)")

    def test_destinations(self) -> None:
        os.symlink("K.mtx", "link.mtx")
        os.mkdir("folder.npy")
        self.assert_refuses("K.mtx --output link.mtx", "link.mtx: ", "also an input")
        self.assert_refuses("K.mtx --output x.csv", "x.csv: ", "must end in")
        self.assert_refuses("K.mtx --output folder.npy", "folder.npy: ", "not a file")
        self.assert_refuses("K.mtx --plot absent/k.png", "absent/k.png: ", "No such file")
        self.assertEqual(Path("K.mtx").read_bytes(), self.text)


if __name__ == "__main__":
    unittest.main()
