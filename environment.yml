# PETSc on MPICH with HYPRE and MUMPS, and all that the plugin, its command and its tests need:
#
#   micromamba create --name petscsaddle --file environment.yml    # or: conda env create --file environment.yml
name: petscsaddle
channels:
  - conda-forge
dependencies:
  - petsc=3.25.*=real*
  - mpich
  - libblas=*=*openblas
  - c-compiler
  - make
  - pkg-config
  # The Python package
  - python=3.12
  - pip
  - petsc4py
  - mpi4py
  - scipy
  - matplotlib-base
  # Only for examples/clients
  - fenics-dolfinx=0.11
