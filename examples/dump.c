/* MatLoad() and VecLoad() trust a file, so its headers are checked first, and a mistake is reported as what it is. */
#include "dump.h"

typedef enum {
  DUMP_FOUND,
  DUMP_UNREADABLE,
  DUMP_FOREIGN,
  DUMP_DAMAGED,
  DUMP_ABSENT
} DumpStatus;

typedef struct {
  PetscInt64 status, offset, rows, columns;
} DumpEntry;

/* Reads a big-endian PetscInt; -1 past the end, or if it is negative. */
static PetscInt64 ReadCount(FILE *file)
{
  unsigned char bytes[sizeof(PetscInt)];
  PetscInt64    count = 0;

  if (fread(bytes, sizeof(bytes), 1, file) != 1 || bytes[0] > 127) return -1;
  for (size_t k = 0; k < sizeof(bytes); k++) count = 256 * count + bytes[k];
  return count;
}

/* Walks the whole file: another scalar type shows only in that an object does not end where its header says. */
static DumpEntry Scan(FILE *file, PetscInt64 wanted)
{
  const double index = sizeof(PetscInt), scalar = sizeof(PetscScalar);
  DumpEntry    entry = {.status = DUMP_ABSENT};
  long         size;

  if (fseek(file, 0, SEEK_END) || (size = ftell(file)) < 0) return (DumpEntry){.status = DUMP_UNREADABLE};
  for (long offset = 0; offset < size;) {
    const PetscInt64 id = fseek(file, offset, SEEK_SET) ? -1 : ReadCount(file), rows = ReadCount(file);
    const PetscBool  matrix  = (PetscBool)(id == MAT_FILE_CLASSID);
    const PetscInt64 columns = matrix ? ReadCount(file) : 1, values = matrix ? ReadCount(file) : rows;
    const double     bytes = scalar * (double)values + index * (matrix ? 4 + (double)rows + (double)values : 2);

    if (!matrix && id != VEC_FILE_CLASSID) return (DumpEntry){.status = offset ? DUMP_DAMAGED : DUMP_FOREIGN};
    if (rows < 0 || columns < 0 || values < 0 || bytes > (double)(size - offset)) return (DumpEntry){.status = DUMP_DAMAGED};
    if (id == wanted && entry.status == DUMP_ABSENT) entry = (DumpEntry){DUMP_FOUND, offset, rows, columns};
    offset += (long)bytes;
  }
  return entry;
}

static PetscErrorCode Find(MPI_Comm comm, const char name[], PetscInt64 wanted, DumpEntry *entry)
{
  PetscMPIInt rank;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  *entry = (DumpEntry){.status = DUMP_UNREADABLE};
  if (rank == 0) {
    FILE *file = fopen(name, "rb");

    if (file) {
      *entry = Scan(file, wanted);
      (void)fclose(file);
    }
  }
  PetscCallMPI(MPI_Bcast(entry, sizeof(*entry), MPI_BYTE, 0, comm));
  PetscCheck(entry->status != DUMP_UNREADABLE, comm, PETSC_ERR_FILE_OPEN, "Cannot read %s", name);
  PetscCheck(entry->status != DUMP_FOREIGN, comm, PETSC_ERR_FILE_UNEXPECTED, "%s is not a PETSc binary file of matrices and vectors with %d-bit indices", name,
             (int)(8 * sizeof(PetscInt)));
  PetscCheck(entry->status != DUMP_DAMAGED, comm, PETSC_ERR_FILE_UNEXPECTED,
             "%s is cut short, or was written by two viewers at once, or by a PETSc whose scalars are not of this one's type (%s, %d bytes)", name,
             PetscDefined(USE_COMPLEX) ? "complex" : "real", (int)sizeof(PetscScalar));
  PetscCheck(entry->status == DUMP_FOUND || wanted != MAT_FILE_CLASSID, comm, PETSC_ERR_FILE_UNEXPECTED,
             "%s holds no matrix; write one with -ksp_view_mat binary:FILE, from an assembled matrix that is not nested", name);
  PetscCheck(entry->status == DUMP_FOUND, comm, PETSC_ERR_FILE_UNEXPECTED,
             "%s holds no vector; write one with -ksp_view_rhs binary:FILE, and name that file with -rhs", name);
  PetscFunctionReturn(0);
}

/* The .info file beside a dump is skipped, because it would add to the options. */
static PetscErrorCode OpenAt(MPI_Comm comm, const char name[], DumpEntry entry, PetscViewer *viewer)
{
  PetscMPIInt rank;
  off_t       reached;
  int         descriptor;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCall(PetscViewerCreate(comm, viewer));
  PetscCall(PetscViewerSetType(*viewer, PETSCVIEWERBINARY));
  PetscCall(PetscViewerBinarySetSkipInfo(*viewer, PETSC_TRUE));
  PetscCall(PetscViewerBinarySetSkipOptions(*viewer, PETSC_TRUE));
  PetscCall(PetscViewerFileSetMode(*viewer, FILE_MODE_READ));
  PetscCall(PetscViewerFileSetName(*viewer, name));
  PetscCall(PetscViewerBinaryGetDescriptor(*viewer, &descriptor));
  if (rank == 0) PetscCall(PetscBinarySeek(descriptor, (off_t)entry.offset, PETSC_BINARY_SEEK_SET, &reached));
  PetscFunctionReturn(0);
}

PetscErrorCode DumpLoad(MPI_Comm comm, const char matrix_file[], const char rhs_file[], Problem *problem)
{
  DumpEntry   matrix, rhs;
  PetscViewer viewer;

  PetscFunctionBeginUser;
  *problem = (Problem){0};
  PetscCall(Find(comm, matrix_file, MAT_FILE_CLASSID, &matrix));
  PetscCall(Find(comm, rhs_file, VEC_FILE_CLASSID, &rhs));
  PetscCheck(matrix.rows == matrix.columns, comm, PETSC_ERR_ARG_SIZ, "The matrix in %s is %" PetscInt64_FMT " x %" PetscInt64_FMT ", not square", matrix_file,
             matrix.rows, matrix.columns);
  PetscCheck(rhs.rows == matrix.rows, comm, PETSC_ERR_ARG_SIZ,
             "The vector in %s has %" PetscInt64_FMT " entries, but the matrix in %s has %" PetscInt64_FMT " rows", rhs_file, rhs.rows, matrix_file,
             matrix.rows);

  PetscCall(OpenAt(comm, matrix_file, matrix, &viewer));
  PetscCall(MatCreate(comm, &problem->K));
  PetscCall(MatSetType(problem->K, MATAIJ));
  PetscCall(MatLoad(problem->K, viewer));
  PetscCall(PetscViewerDestroy(&viewer));

  PetscCall(OpenAt(comm, rhs_file, rhs, &viewer));
  PetscCall(MatCreateVecs(problem->K, NULL, &problem->b));
  PetscCall(VecLoad(problem->b, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscFunctionReturn(0);
}
