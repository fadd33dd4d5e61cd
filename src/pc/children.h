/* The children of a node that hands parts of its matrix on. Each is a PCSADDLE, which plans for its matrix as for a new problem. */
#ifndef SADDLE_CHILDREN_H
#define SADDLE_CHILDREN_H

#include "compat/objects.h"

#define SADDLE_MOST_CHILDREN (SADDLE_GROUP_SAMPLES / SADDLE_GROUP_QUORUM + 1) /* one for each large set of rows, and one for the rest */

/* Makes child i unless it is there, and sets it up for the matrix. The node owns it, and takes on its failure. */
PetscErrorCode SaddleSetUpChild(PC node, PetscInt i, const char title[], Mat matrix, PC *child);
/* NULL past the last. Its title is its name. */
PC             SaddleGetChild(PC node, PetscInt i);
PetscErrorCode SaddleViewChildren(PC node, PetscViewer viewer);
/* A node calls this when it is reset. */
PetscErrorCode SaddleDestroyChildren(PC node);
/* The node of a child, and NULL for any other PC */
PC SaddleGetParentNode(PC pc);

#endif
