# A conda recipe for the plugin, the Python package and the command. From the top of the source tree:
#
#   rattler-build build --recipe packaging/conda --channel conda-forge --output-dir /tmp/channel
package:
  name: petscsaddle
  version: 0.3.0

source:
  path: ../..

build:
  script:
    - make -j "$CPU_COUNT" install PETSC_DIR="$PREFIX" PREFIX="$PREFIX"
    - $PYTHON -m pip install --no-deps --no-build-isolation .

requirements:
  build:
    - c-compiler
    - make
    - pkg-config
  # A build serves one PETSc and one MPI. Their own packages pin them for the run.
  host:
    - petsc 3.25.* real*
    - mpich
    - libblas
    - liblapack
    - petsc4py
    - python 3.12.*
    - pip
    - hatchling
  run:
    - python
    - petsc4py
    - scipy
    - matplotlib-base

tests:
  - script:
      - test -f "$PREFIX/share/petscsaddle/petsc-plugin.conf"
      - python tests/packaging/python_package.py
      - PETSC_OPTIONS="-options_file $PREFIX/share/petscsaddle/petsc-plugin.conf" MPIEXEC=mpiexec python tests/packaging/python_command.py Formats
    files:
      source:
        - tests/packaging/*.py

about:
  summary: Saddle-point solvers that load into unmodified PETSc applications
