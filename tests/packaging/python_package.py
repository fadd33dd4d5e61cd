"""Checks the installed Python package. test_python.sh runs this."""

import unittest
from typing import Any

import numpy as np
import petscsaddle
import scipy.sparse as sp
from petsc4py import PETSc
from scipy.sparse.linalg import spsolve
from systems import stokes

K, b, VELOCITIES = stokes(8)


def solved_ksp(method: str) -> tuple[PETSc.KSP, Any]:
    """Stops early, so that the residual is well above rounding."""
    matrix = PETSc.Mat().createAIJ(K.shape, csr=(K.indptr, K.indices, K.data), comm=PETSc.COMM_SELF)
    ksp = PETSc.KSP().create(PETSc.COMM_SELF)
    ksp.setType(method)
    ksp.setOperators(matrix)
    ksp.setTolerances(rtol=1e-4)
    x, rhs = matrix.createVecs()
    rhs.array[:] = b
    ksp.solve(rhs, x)
    return ksp, x.array.copy()


def field_norms(x: Any) -> list[float]:
    return [float(np.linalg.norm(part)) for part in np.split(b - K @ x, [VELOCITIES])]


class Solve(unittest.TestCase):
    def assert_solves(self, K: Any, b: Any, rtol: float = 1e-8, **arguments: Any) -> petscsaddle.Solution:
        solution = petscsaddle.solve(K, b, rtol=rtol, **arguments)
        self.assertLessEqual(np.linalg.norm(b - K @ solution.x), rtol * np.linalg.norm(b))
        self.assertGreater(solution.steps, 0)
        self.assertTrue(solution.plan)
        return solution

    def test_symmetric_and_not(self) -> None:
        self.assert_solves(K, b, rtol=1e-11)
        self.assert_solves(*stokes(8, wind=20)[:2])

    def test_formats(self) -> None:
        for matrix in (K.tocsc(), K.tocoo(), K.astype(np.int64), K.astype(np.float32), sp.csr_array(K)):
            self.assert_solves(matrix, list(b))

    def test_unsorted_duplicates_are_summed_in_a_copy(self) -> None:
        halves = sp.csr_matrix((np.repeat(K.data / 2, 2), np.repeat(K.indices, 2), 2 * K.indptr))
        self.assert_solves(halves, b)
        self.assertEqual(halves.nnz, 2 * K.nnz)

    def test_fields(self) -> None:
        is_pressure = np.arange(b.size) >= VELOCITIES
        for fields, names in (
            ([VELOCITIES, b.size - VELOCITIES], ["0", "1"]),
            ({"u": slice(VELOCITIES), "p": is_pressure}, ["u", "p"]),
            ({"u": np.flatnonzero(~is_pressure)[::-1], "p": list(range(VELOCITIES, b.size))}, ["u", "p"]),
        ):
            solution = self.assert_solves(K, b, rtol=1e-4, fields=fields)
            self.assertEqual(list(solution.residuals), names)
            reported = [field.norm for field in solution.residuals.values()]
            np.testing.assert_allclose(reported, field_norms(solution.x), rtol=1e-5, atol=1e-10)

    def test_several_right_hand_sides(self) -> None:
        B = np.column_stack([b, 0 * b, 1e3 * b[::-1]])
        kept = B.copy()
        for options in ({}, {"pc_saddle_plan": "direct"}, {"ksp_type": "gkbcraig"}):
            with self.subTest(options):
                solution = petscsaddle.solve(K, B, rtol=1e-11, options=options)
                np.testing.assert_allclose(solution.x, spsolve(K.tocsc(), B), rtol=1e-5, atol=1e-8)
        np.testing.assert_array_equal(B, kept)
        self.assertEqual(petscsaddle.solve(K, B[:, :1]).x.shape, (b.size, 1))

    def test_the_results_are_of_all_columns(self) -> None:
        solution = petscsaddle.solve(K, np.column_stack([b, 0 * b]), rtol=1e-4)
        self.assertGreater(solution.steps, 0)
        reported = [field.norm for field in solution.residuals.values()]
        np.testing.assert_allclose(reported, field_norms(solution.x[:, 0]), rtol=1e-5, atol=1e-10)
        with self.assertRaisesRegex(petscsaddle.SolveError, "Column 1: DIVERGED"):
            petscsaddle.solve(K, np.column_stack([0 * b, b, 0 * b]), options={"ksp_type": "subminres", "ksp_max_it": 1})

    def test_errors(self) -> None:
        exact = np.split(spsolve(K.tocsc(), b), [VELOCITIES])
        solution = petscsaddle.solve(K, np.column_stack([b, 0 * b]), rtol=1e-4, options={"pc_saddle_plan": "blocks"})
        self.assertEqual(list(solution.errors), ["0", "1"])
        for estimate, x, truth in zip(solution.errors.values(), np.split(solution.x[:, 0], [VELOCITIES]), exact):
            self.assertTrue(np.linalg.norm(x - truth) / np.linalg.norm(truth) / 10 < estimate <= 100 * 1e-4)
        self.assertEqual(max(petscsaddle.solve(K, 0 * b).errors.values()), 0)

    def test_guess(self) -> None:
        exact = spsolve(K.tocsc(), b)
        # Only a residual that is rounding error in every row proves a guess right.
        exact += spsolve(K.tocsc(), b - K @ exact)
        self.assertEqual(petscsaddle.solve(K, b, x0=exact).steps, 0)
        both = petscsaddle.solve(K, np.column_stack([b, 2 * b]), x0=np.column_stack([exact, 2 * exact]))
        self.assertEqual(both.steps, 0)
        np.testing.assert_allclose(both.x[:, 1], 2 * exact)
        wrong = np.ones(b.size)
        self.assert_solves(K, b, x0=wrong)
        self.assertTrue((wrong == 1).all())

    def test_near_null_space(self) -> None:
        """With the velocities' signs flipped at random, aggregation cannot guess what is smooth."""
        plain, rhs, velocities = stokes(48)
        signs = np.random.default_rng(0).choice([-1, 1], rhs.size)
        flipped = sp.diags(signs, dtype=float) @ plain @ sp.diags(signs, dtype=float)
        options = {"fieldsplit_0_pc_type": "gamg", "pc_saddle_plan": "blocks"}
        smooth = signs * (np.arange(rhs.size) < velocities)
        unaided = self.assert_solves(flipped, rhs, options=options)
        aided = self.assert_solves(flipped, rhs, options=options, near_null_space=smooth)
        self.assertLess(aided.steps, 0.7 * unaided.steps)

    def test_options_last_for_one_call(self) -> None:
        with self.assertRaisesRegex(petscsaddle.SolveError, "DIVERGED_(ITS|MAX_IT) after 1 steps"):
            petscsaddle.solve(K, b, options={"ksp_type": "subminres", "ksp_max_it": 1})
        self.assert_solves(K, b)

    def test_inconsistent_system(self) -> None:
        repeated_constraint = sp.bmat([[K, K[:, -1]], [K[-1], None]])
        with self.assertRaisesRegex(petscsaddle.SolveError, "consistent|singular|no solution"):
            petscsaddle.solve(repeated_constraint, np.append(b, b[-1] + 1))

    def test_bad_input(self) -> None:
        cases: list[tuple[type[Exception], str, dict[str, Any]]] = [
            (TypeError, "sparse", {"K": K.toarray()}),
            (TypeError, "complex", {"K": K * 1j}),
            (ValueError, "square", {"K": K[:-1]}),
            (ValueError, "shapes", {"b": b[:-1]}),
            (ValueError, "K holds a NaN", {"K": K * np.nan}),
            (ValueError, "b holds a NaN", {"b": b * np.inf}),
            (ValueError, "x0 must have the shape", {"x0": np.ones((b.size, 2))}),
            (ValueError, "x0 holds a NaN", {"x0": b * np.nan}),
            (ValueError, "near_null_space must be", {"near_null_space": np.ones((2, b.size))}),
            (ValueError, "independent", {"near_null_space": np.ones((b.size, 2))}),
            (ValueError, "rtol", {"rtol": -1}),
            (ValueError, "add up", {"fields": [1, 2]}),
            (ValueError, "row 5 is listed 0 times", {"fields": {"u": slice(5), "p": slice(6, None)}}),
            (ValueError, "row 4 is listed 2 times", {"fields": {"u": slice(5), "p": slice(4, None)}}),
        ]
        for error, message, arguments in cases:
            with self.subTest(message), self.assertRaisesRegex(error, message):
                petscsaddle.solve(**{"K": K, "b": b, **arguments})


class Results(unittest.TestCase):
    def test_every_method(self) -> None:
        for method in ("saddle", "subminres", "gkbcraig", "nscraig", "pbcgstab", "ptfqmr"):
            with self.subTest(method):
                ksp, x = solved_ksp(method)
                self.assertEqual(petscsaddle.diagnosis(ksp), "")
                self.assertTrue(petscsaddle.plan(ksp))
                self.assertIn(petscsaddle.plan(ksp), petscsaddle.report(ksp))
                self.assertTrue(0 < max(petscsaddle.field_errors(ksp).values()) <= 100 * 1e-4)
                reported = [field.norm for field in petscsaddle.field_residuals(ksp).values()]
                np.testing.assert_allclose(reported, field_norms(x), rtol=1e-5, atol=1e-10)

    def test_row_fields(self) -> None:
        ksp, _ = solved_ksp("saddle")
        np.testing.assert_array_equal(petscsaddle.row_fields(ksp), np.arange(b.size) >= VELOCITIES)
        unsolved = PETSc.KSP().create(PETSc.COMM_SELF)
        unsolved.setType("saddle")
        self.assertRaisesRegex(ValueError, "solve first", petscsaddle.row_fields, unsolved)

    def test_block_norms(self) -> None:
        ksp, x = solved_ksp("subminres")
        reported = [block.euclidean for block in petscsaddle.block_norms(ksp).values()]
        np.testing.assert_allclose(reported, field_norms(x), rtol=1e-5, atol=1e-10)

    def test_error_bounds(self) -> None:
        ksp, _ = solved_ksp("gkbcraig")
        bounds = petscsaddle.error_bounds(ksp)
        u = spsolve(K.tocsc(), b)[:VELOCITIES]
        self.assertTrue(0 < bounds.lower < np.sqrt(u @ K[:VELOCITIES, :VELOCITIES] @ u))
        self.assertEqual(bounds.upper, np.finfo(PETSc.RealType).max)

    def test_wrong_objects(self) -> None:
        gmres = PETSc.KSP().create(PETSc.COMM_SELF)
        gmres.setType("gmres")
        self.assertRaises(PETSc.Error, petscsaddle.diagnosis, gmres)
        self.assertRaises(ValueError, petscsaddle.diagnosis, PETSc.KSP())
        self.assertRaises(TypeError, petscsaddle.diagnosis, gmres.getPC())


if __name__ == "__main__":
    unittest.main()
