! Finds the smoothest values on a fine grid that have given averages over the cells of a coarse one:
! minimize u^T A u / 2 subject to B u = g. The program is not linked to the plugin.
!
!   mpif90 -ffree-line-length-none $(pkg-config --cflags petsc) fortran_remap.F90 $(pkg-config --libs petsc) -o fortran_remap
!   mpiexec -n 2 ./fortran_remap -options_file build/petsc-plugin.conf -ksp_type gkbcraig
!
! The exit status is 0 only if the true residual meets the tolerance.
program fortran_remap
#include <petsc/finclude/petscksp.h>
  use petscksp
  implicit none

  ! The unknowns are the fine values, then one multiplier for each coarse cell.
  PetscInt, parameter :: coarse = 100, ratio = 4, fine = coarse*ratio, max_iterations = 1000
  PetscReal, parameter :: rtol = 1d-8
  PetscScalar, parameter :: one = 1
  Mat :: K
  Vec :: b, x, r
  KSP :: ksp
  KSPType :: method
  PetscInt :: iterations
  PetscReal :: residual_norm, rhs_norm
  PetscErrorCode :: ierr
  character(len=200) :: line

  PetscCallA(PetscInitialize(ierr))
  call assemble()

  PetscCallA(KSPCreate(PETSC_COMM_WORLD, ksp, ierr))
  PetscCallA(KSPSetOperators(ksp, K, K, ierr))
  PetscCallA(KSPSetTolerances(ksp, rtol, PETSC_DEFAULT_REAL, PETSC_DEFAULT_REAL, max_iterations, ierr))
  PetscCallA(KSPSetFromOptions(ksp, ierr))
  PetscCallA(KSPSolve(ksp, b, x, ierr))

  PetscCallA(VecDuplicate(b, r, ierr))
  PetscCallA(MatMult(K, x, r, ierr))
  PetscCallA(VecAXPY(r, -one, b, ierr))
  PetscCallA(VecNorm(r, NORM_2, residual_norm, ierr))
  PetscCallA(VecNorm(b, NORM_2, rhs_norm, ierr))
  PetscCallA(KSPGetType(ksp, method, ierr))
  PetscCallA(KSPGetIterationNumber(ksp, iterations, ierr))
  write (line, '(2a,i0,a,es8.1)') trim(method), ': ', iterations, ' iterations, true residual', residual_norm/rhs_norm
  PetscCallA(PetscPrintf(PETSC_COMM_WORLD, trim(line)//'\n', ierr))

  PetscCallA(KSPDestroy(ksp, ierr))
  PetscCallA(VecDestroy(r, ierr))
  PetscCallA(VecDestroy(x, ierr))
  PetscCallA(VecDestroy(b, ierr))
  PetscCallA(MatDestroy(K, ierr))
  PetscCallA(PetscFinalize(ierr))
  if (.not. residual_norm <= rtol*rhs_norm) stop 1

contains

  subroutine assemble()
    PetscInt :: first, last, row, cell, column

    PetscCallA(MatCreate(PETSC_COMM_WORLD, K, ierr))
    PetscCallA(MatSetSizes(K, PETSC_DECIDE, PETSC_DECIDE, fine + coarse, fine + coarse, ierr))
    PetscCallA(MatSetFromOptions(K, ierr))
    PetscCallA(MatSetUp(K, ierr))
    PetscCallA(MatCreateVecs(K, x, b, ierr))
    PetscCallA(MatGetOwnershipRange(K, first, last, ierr))
    do row = first, last - 1
      if (row < fine) then
        if (row > 0) call set_entry(row, row - 1, -one)
        call set_entry(row, row, 2*one)
        if (row < fine - 1) call set_entry(row, row + 1, -one)
        call set_entry(row, fine + row/ratio, one/ratio)
      else
        cell = row - fine
        do column = cell*ratio, (cell + 1)*ratio - 1
          call set_entry(row, column, one/ratio)
        end do
        PetscCallA(VecSetValue(b, row, sin(cell*cell*one/coarse), INSERT_VALUES, ierr))
      end if
    end do
    PetscCallA(MatAssemblyBegin(K, MAT_FINAL_ASSEMBLY, ierr))
    PetscCallA(MatAssemblyEnd(K, MAT_FINAL_ASSEMBLY, ierr))
    PetscCallA(VecAssemblyBegin(b, ierr))
    PetscCallA(VecAssemblyEnd(b, ierr))
  end subroutine assemble

  subroutine set_entry(row, column, entry)
    PetscInt, intent(in) :: row, column
    PetscScalar, intent(in) :: entry

    PetscCallA(MatSetValue(K, row, column, entry, INSERT_VALUES, ierr))
  end subroutine set_entry

end program fortran_remap
