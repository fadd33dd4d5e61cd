#include "reference.h"
#include "variants.h"
#include <petscblaslapack.h>

static PetscErrorCode GatherMatrix(Mat parallel, Mat *copy)
{
  PetscMPIInt size;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_size(PetscObjectComm((PetscObject)parallel), &size));
  PetscCall(MatCreateRedundantMatrix(parallel, size, PETSC_COMM_SELF, MAT_INITIAL_MATRIX, copy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GatherIndices(IS parallel, IS *copy)
{
  IS all;

  PetscFunctionBeginUser;
  PetscCall(ISAllGather(parallel, &all));
  PetscCall(ISOnComm(all, PETSC_COMM_SELF, PETSC_COPY_VALUES, copy));
  PetscCall(ISDestroy(&all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FormSchurComplement(Reference *reference)
{
  Mat schur;
  PC  lu;

  PetscFunctionBeginUser;
  PetscCall(KSPCreate(PETSC_COMM_SELF, &reference->inverse_of_A));
  PetscCall(KSPSetOperators(reference->inverse_of_A, reference->A, reference->A));
  PetscCall(KSPSetType(reference->inverse_of_A, KSPPREONLY));
  PetscCall(KSPSetErrorIfNotConverged(reference->inverse_of_A, PETSC_TRUE));
  PetscCall(KSPGetPC(reference->inverse_of_A, &lu));
  PetscCall(PCSetType(lu, PCLU));
  /* PETSc's Schur complement is -B A^-1 B^T here. */
  PetscCall(MatCreateSchurComplement(reference->A, reference->A, reference->Bt, reference->B, NULL, &schur));
  PetscCall(MatSchurComplementSetKSP(schur, reference->inverse_of_A));
  PetscCall(MatComputeOperator(schur, MATSEQDENSE, &reference->S));
  PetscCall(MatScale(reference->S, -1));
  PetscCall(MatAXPY(reference->S, 1, reference->C, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatDestroy(&schur));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReferenceCreate(const Problem *problem, Reference *reference)
{
  Mat K;

  PetscFunctionBeginUser;
  *reference = (Reference){.problem = problem};
  PetscCall(GatherIndices(problem->u, &reference->u));
  PetscCall(GatherIndices(problem->p, &reference->p));
  PetscCall(GatherMatrix(problem->K, &K));
  PetscCall(MatCreateSubMatrix(K, reference->u, reference->u, MAT_INITIAL_MATRIX, &reference->A));
  PetscCall(MatCreateSubMatrix(K, reference->u, reference->p, MAT_INITIAL_MATRIX, &reference->Bt));
  PetscCall(MatCreateSubMatrix(K, reference->p, reference->u, MAT_INITIAL_MATRIX, &reference->B));
  PetscCall(MatCreateSubMatrix(K, reference->p, reference->p, MAT_INITIAL_MATRIX, &reference->C));
  PetscCall(MatScale(reference->C, -1));
  PetscCall(MatDestroy(&K));
  PetscCall(FormSchurComplement(reference));
  PetscCall(GatherMatrix(problem->mass, &reference->mass));
  PetscCall(MatConvert(reference->mass, MATSEQDENSE, MAT_INPLACE_MATRIX, &reference->mass));
  PetscCall(MatDuplicate(reference->S, MAT_DO_NOT_COPY_VALUES, &reference->identity));
  PetscCall(MatShift(reference->identity, 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReferenceDestroy(Reference *reference)
{
  Mat *matrices[] = {&reference->A, &reference->Bt, &reference->B, &reference->C, &reference->S, &reference->mass, &reference->identity};

  PetscFunctionBeginUser;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(matrices); i++) PetscCall(MatDestroy(matrices[i]));
  PetscCall(ISDestroy(&reference->u));
  PetscCall(ISDestroy(&reference->p));
  PetscCall(KSPDestroy(&reference->inverse_of_A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Creates a sequential vector of zeros as long as x, and tells where this rank's part of x lies in it. */
static PetscErrorCode CreateWhole(Vec x, Vec *whole, PetscInt *size, PetscInt *first, PetscInt *end)
{
  PetscFunctionBeginUser;
  PetscCall(VecGetSize(x, size));
  PetscCall(VecGetOwnershipRange(x, first, end));
  PetscCall(VecCreateSeq(PETSC_COMM_SELF, *size, whole));
  PetscCall(VecZeroEntries(*whole));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReferenceSplit(const Reference *reference, Vec x, Vec *u, Vec *p)
{
  const PetscScalar *local;
  PetscScalar       *all;
  PetscInt           size, first, end;
  Vec                whole;

  PetscFunctionBeginUser;
  PetscCall(CreateWhole(x, &whole, &size, &first, &end));
  PetscCall(VecGetArrayRead(x, &local));
  PetscCall(VecGetArray(whole, &all));
  PetscCall(PetscArraycpy(all + first, local, end - first));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, all, (PetscMPIInt)size, MPIU_SCALAR, MPIU_SUM, PetscObjectComm((PetscObject)x)));
  PetscCall(VecRestoreArray(whole, &all));
  PetscCall(VecRestoreArrayRead(x, &local));
  PetscCall(MatCreateVecs(reference->B, u, p));
  if (u) PetscCall(VecISCopy(whole, reference->u, SCATTER_REVERSE, *u));
  if (p) PetscCall(VecISCopy(whole, reference->p, SCATTER_REVERSE, *p));
  PetscCall(VecDestroy(&whole));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReferenceJoin(const Reference *reference, Vec u, Vec p, Vec x)
{
  const PetscScalar *all;
  PetscScalar       *local;
  PetscInt           size, first, end;
  Vec                whole;

  PetscFunctionBeginUser;
  PetscCall(CreateWhole(x, &whole, &size, &first, &end));
  if (u) PetscCall(VecISCopy(whole, reference->u, SCATTER_FORWARD, u));
  if (p) PetscCall(VecISCopy(whole, reference->p, SCATTER_FORWARD, p));
  PetscCall(VecGetArrayRead(whole, &all));
  PetscCall(VecGetArrayWrite(x, &local));
  PetscCall(PetscArraycpy(local, all + first, end - first));
  PetscCall(VecRestoreArrayWrite(x, &local));
  PetscCall(VecRestoreArrayRead(whole, &all));
  PetscCall(VecDestroy(&whole));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolveDensely(Mat M, Vec b, Vec x)
{
  Mat factors;

  PetscFunctionBeginUser;
  PetscCall(MatConvert(M, MATSEQDENSE, MAT_INITIAL_MATRIX, &factors));
  PetscCall(MatLUFactor(factors, NULL, NULL, NULL));
  PetscCall(MatSolve(factors, b, x));
  PetscCall(MatDestroy(&factors));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NormInInverse(Mat M, Vec r, PetscReal *norm)
{
  Vec z;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(r, &z));
  PetscCall(SolveDensely(M, r, z));
  PetscCall(VecDotRealPart(r, z, norm));
  *norm = PetscSqrtReal(*norm);
  PetscCall(VecDestroy(&z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For a given p, sets x to (A^-1 (f - B^T p), p) unless it is NULL, and r to the residual of the Schur system. */
static PetscErrorCode CompletePressure(const Reference *reference, Vec b, Vec p, Vec x, Vec r)
{
  Vec f, g, u;

  PetscFunctionBeginUser;
  PetscCall(ReferenceSplit(reference, b, &f, &g));
  PetscCall(VecDuplicate(f, &u));
  PetscCall(MatMult(reference->Bt, p, u));
  PetscCall(VecAXPY(f, -1, u));
  PetscCall(KSPSolve(reference->inverse_of_A, f, u));
  PetscCall(MatMultAdd(reference->C, p, g, g));
  PetscCall(MatMult(reference->B, u, r));
  PetscCall(VecAXPY(r, -1, g));
  if (x) PetscCall(ReferenceJoin(reference, u, p, x));
  PetscCall(VecDestroy(&f));
  PetscCall(VecDestroy(&g));
  PetscCall(VecDestroy(&u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateSchurStart(const Reference *reference, Vec b, Vec *p, Vec *r)
{
  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(reference->S, p, r));
  PetscCall(VecZeroEntries(*p));
  PetscCall(CompletePressure(reference, b, *p, NULL, *r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReferenceSolve(const Reference *reference, Vec b, Vec x)
{
  Mat regular;
  Vec p, r;

  PetscFunctionBeginUser;
  PetscCall(MatDuplicate(reference->S, MAT_COPY_VALUES, &regular));
  if (reference->problem->enclosed) {
    PetscScalar *entries;
    PetscReal    scale;
    PetscInt     m;

    /* Adding a multiple of 1 1^T moves the zero eigenvalue and no other. */
    PetscCall(MatGetSize(regular, &m, NULL));
    PetscCall(MatNorm(regular, NORM_INFINITY, &scale));
    PetscCall(MatDenseGetArray(regular, &entries));
    for (PetscInt i = 0; i < m * m; i++) entries[i] += scale / (PetscReal)m;
    PetscCall(MatDenseRestoreArray(regular, &entries));
  }
  PetscCall(CreateSchurStart(reference, b, &p, &r));
  PetscCall(SolveDensely(regular, r, p));
  PetscCall(CompletePressure(reference, b, p, x, r));
  PetscCall(MatDestroy(&regular));
  PetscCall(VecDestroy(&p));
  PetscCall(VecDestroy(&r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Orthonormalize(PetscInt k, const Vec basis[], Vec v)
{
  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < 2 * k; i++) {
    PetscScalar overlap;

    PetscCall(VecDot(v, basis[i % k], &overlap));
    PetscCall(VecAXPY(v, -overlap, basis[i % k]));
  }
  PetscCall(VecNormalize(v, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The p in the span of the basis whose residual r - S p is orthogonal to it. The images are S times the basis. */
static PetscErrorCode SolveGalerkin(PetscInt k, Vec basis[], const Vec images[], Vec r, Vec p)
{
  Mat          projected;
  Vec          y, rhs;
  PetscScalar *entries;

  PetscFunctionBeginUser;
  PetscCall(MatCreateSeqDense(PETSC_COMM_SELF, k, k, NULL, &projected));
  PetscCall(MatDenseGetArray(projected, &entries));
  for (PetscInt j = 0; j < k; j++) PetscCall(VecMDot(images[j], k, basis, entries + j * k));
  PetscCall(MatDenseRestoreArray(projected, &entries));
  PetscCall(MatCreateVecs(projected, &y, &rhs));
  PetscCall(VecGetArray(rhs, &entries));
  PetscCall(VecMDot(r, k, basis, entries));
  PetscCall(VecRestoreArray(rhs, &entries));
  PetscCall(SolveDensely(projected, rhs, y));
  PetscCall(VecZeroEntries(p));
  PetscCall(VecGetArray(y, &entries));
  PetscCall(VecMAXPY(p, k, entries, basis));
  PetscCall(VecRestoreArray(y, &entries));
  PetscCall(MatDestroy(&projected));
  PetscCall(VecDestroy(&y));
  PetscCall(VecDestroy(&rhs));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReferenceFOM(const Reference *reference, Mat N, Vec b, PetscInt steps, Vec x[], PetscReal natural[])
{
  Vec *basis, *images, p, first_residual, residual;

  PetscFunctionBeginUser;
  PetscCall(CreateSchurStart(reference, b, &p, &first_residual));
  PetscCall(NormInInverse(N, first_residual, &natural[0]));
  PetscCall(VecDuplicate(p, &residual));
  PetscCall(VecDuplicateVecs(p, steps, &basis));
  PetscCall(VecDuplicateVecs(p, steps, &images));
  for (PetscInt k = 0; k < steps; k++) {
    PetscCall(SolveDensely(N, k ? images[k - 1] : first_residual, basis[k]));
    PetscCall(Orthonormalize(k, basis, basis[k]));
    PetscCall(MatMult(reference->S, basis[k], images[k]));
    PetscCall(SolveGalerkin(k + 1, basis, images, first_residual, p));
    PetscCall(CompletePressure(reference, b, p, x[k], residual));
    PetscCall(NormInInverse(N, residual, &natural[k + 1]));
  }
  PetscCall(VecDestroyVecs(steps, &basis));
  PetscCall(VecDestroyVecs(steps, &images));
  PetscCall(VecDestroy(&p));
  PetscCall(VecDestroy(&first_residual));
  PetscCall(VecDestroy(&residual));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReferenceEigenpairs(const Reference *reference, Mat N, PetscReal values[], Mat *vectors)
{
  Mat          left, right;
  PetscScalar *s, *n, *work;
  PetscReal   *real_work;
  PetscInt     rows;
  PetscBLASInt m, work_size, kind = 1, info;

  PetscFunctionBeginUser;
  PetscCall(MatGetSize(N, &rows, NULL));
  PetscCall(PetscBLASIntCast(rows, &m));
  work_size = 3 * m;
  PetscCall(PetscMalloc2(work_size, &work, work_size, &real_work));
  PetscCall(MatDuplicate(reference->S, MAT_COPY_VALUES, &left));
  PetscCall(MatDuplicate(N, MAT_COPY_VALUES, &right));
  PetscCall(MatDenseGetArray(left, &s));
  PetscCall(MatDenseGetArray(right, &n));
#if defined(PETSC_USE_COMPLEX)
  LAPACKsygv_(&kind, "V", "L", &m, s, &m, n, &m, values, work, &work_size, real_work, &info);
#else
  LAPACKsygv_(&kind, "V", "L", &m, s, &m, n, &m, values, work, &work_size, &info);
#endif
  PetscCheck(!info, PETSC_COMM_SELF, PETSC_ERR_LIB, "LAPACK's eigensolver returns %d", (int)info);
  PetscCall(MatDenseRestoreArray(left, &s));
  PetscCall(MatDenseRestoreArray(right, &n));
  PetscCall(PetscFree2(work, real_work));
  PetscCall(MatDestroy(&right));
  if (vectors) *vectors = left;
  else PetscCall(MatDestroy(&left));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReferenceExtremeEigenvalues(const Reference *reference, Mat N, PetscReal *smallest, PetscReal *largest)
{
  PetscReal *values;
  PetscInt   m;

  PetscFunctionBeginUser;
  PetscCall(MatGetSize(N, &m, NULL));
  PetscCall(PetscMalloc1(m, &values));
  PetscCall(ReferenceEigenpairs(reference, N, values, NULL));
  *smallest = values[reference->problem->enclosed ? 1 : 0];
  *largest  = values[m - 1];
  PetscCall(PetscFree(values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReferenceEnergyDistance(const Reference *reference, Vec x, Vec y, PetscReal *distance)
{
  Vec       difference, parts[2], product;
  PetscReal squares[2];

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(x, &difference));
  PetscCall(VecWAXPY(difference, -1, y, x));
  PetscCall(ReferenceSplit(reference, difference, &parts[0], &parts[1]));
  for (int i = 0; i < 2; i++) {
    PetscCall(VecDuplicate(parts[i], &product));
    PetscCall(MatMult(i ? reference->C : reference->A, parts[i], product));
    PetscCall(VecDotRealPart(product, parts[i], &squares[i]));
    PetscCall(VecDestroy(&product));
    PetscCall(VecDestroy(&parts[i]));
  }
  *distance = PetscSqrtReal(squares[0] + squares[1]);
  PetscCall(VecDestroy(&difference));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReferenceBlockResidual(const Reference *reference, const Mat blocks[4], Vec r, Vec y, PetscReal *relative)
{
  Vec       parts[2], residuals[2], product;
  PetscReal norms[2], size;

  PetscFunctionBeginUser;
  PetscCall(ReferenceSplit(reference, y, &parts[0], &parts[1]));
  PetscCall(ReferenceSplit(reference, r, &residuals[0], &residuals[1]));
  for (int i = 0; i < 2; i++) {
    PetscCall(VecDuplicate(residuals[i], &product));
    for (int j = 0; j < 2; j++) {
      if (!blocks[2 * i + j]) continue;
      PetscCall(MatMult(blocks[2 * i + j], parts[j], product));
      PetscCall(VecAXPY(residuals[i], i && j ? 1 : -1, product));
    }
    PetscCall(VecNorm(residuals[i], NORM_2, &norms[i]));
    PetscCall(VecDestroy(&product));
    PetscCall(VecDestroy(&residuals[i]));
  }
  for (int i = 0; i < 2; i++) PetscCall(VecDestroy(&parts[i]));
  PetscCall(VecNorm(r, NORM_2, &size));
  *relative = PetscHypotReal(norms[0], norms[1]) / size;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReferenceCreateWeightedSchur(const Reference *reference, Vec weights, Mat *product)
{
  Mat weighted;

  PetscFunctionBeginUser;
  PetscCall(MatConvert(reference->Bt, MATSEQDENSE, MAT_INITIAL_MATRIX, &weighted));
  PetscCall(MatDiagonalScale(weighted, weights, NULL));
  PetscCall(MatMatMult(reference->B, weighted, MAT_INITIAL_MATRIX, PETSC_DEFAULT, product));
  PetscCall(MatAXPY(*product, 1, reference->C, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatDestroy(&weighted));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReferenceReplaceMassBySchur(const Reference *reference, Problem *problem)
{
  Mat      rows;
  IS       mine;
  PetscInt first, end;

  PetscFunctionBeginUser;
  PetscCall(MatGetOwnershipRange(problem->mass, &first, &end));
  PetscCall(MatDestroy(&problem->mass));
  PetscCall(ISCreateStride(PETSC_COMM_SELF, end - first, first, 1, &mine));
  PetscCall(MatCreateSubMatrix(reference->S, mine, NULL, MAT_INITIAL_MATRIX, &rows));
  PetscCall(MatConvert(rows, MATSEQAIJ, MAT_INPLACE_MATRIX, &rows));
  PetscCall(MatCreateMPIMatConcatenateSeqMat(PetscObjectComm((PetscObject)problem->K), rows, end - first, MAT_INITIAL_MATRIX, &problem->mass));
  PetscCall(MatDestroy(&rows));
  PetscCall(ISDestroy(&mine));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemSolveDirectly(const Problem *problem, Vec *x)
{
  Mat      K;
  Vec      b;
  KSP      ksp;
  PC       pc;
  PetscInt pinned, first, end;

  PetscFunctionBeginUser;
  PetscCall(MatDuplicate(problem->K, MAT_COPY_VALUES, &K));
  PetscCall(MatCreateVecs(K, x, &b));
  PetscCall(VecCopy(problem->b, b));
  if (problem->enclosed) {
    PetscCall(ISGetMinMax(problem->p, &pinned, NULL));
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &pinned, 1, MPIU_INT, MPI_MIN, PetscObjectComm((PetscObject)K)));
    PetscCall(MatGetOwnershipRange(K, &first, &end));
    PetscCall(MatZeroRows(K, pinned >= first && pinned < end, &pinned, 1, *x, b));
  }
  PetscCall(MatConvert(K, MATDENSE, MAT_INPLACE_MATRIX, &K));
  PetscCall(KSPCreate(PetscObjectComm((PetscObject)K), &ksp));
  PetscCall(KSPSetType(ksp, KSPPREONLY));
  PetscCall(KSPSetOperators(ksp, K, K));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCREDUNDANT));
  PetscCall(KSPSolve(ksp, b, *x));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&K));
  PetscCall(VecDestroy(&b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemRelativeError(const Problem *problem, Vec x, Vec expected, PetscReal *error)
{
  Vec       difference;
  PetscReal size;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(x, &difference));
  PetscCall(VecWAXPY(difference, -1, expected, x));
  PetscCall(ProblemRemoveConstantPressure(problem, difference));
  PetscCall(VecNorm(difference, NORM_2, error));
  PetscCall(VecNorm(expected, NORM_2, &size));
  *error /= size;
  PetscCall(VecDestroy(&difference));
  PetscFunctionReturn(PETSC_SUCCESS);
}
