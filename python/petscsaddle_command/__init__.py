"""The petscsaddle command.

It is a package of its own because importing petscsaddle starts PETSc, which has to be given its options first.
"""
