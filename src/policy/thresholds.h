/*
  The thresholds of the plugin, each with the reason for its value. Work is counted in products with K, and a system named here is that
  of examples/problems.h or its like on simplices.
*/
#ifndef SADDLE_THRESHOLDS_H
#define SADDLE_THRESHOLDS_H

/* ---- Rounding. These follow from the precision, and are expanded only where PETSc is included ---- */

/* An entry this small beside its neighbours is what quadrature leaves of an exact zero */
#define SADDLE_NEGLIGIBLE (4096 * PETSC_MACHINE_EPSILON)
/* Two things that agree this well are meant to be equal; finite-difference Jacobians do no better */
#define SADDLE_AGREEMENT (64 * PETSC_SQRT_MACHINE_EPSILON)
/* The same for a sum over a row of such entries */
#define SADDLE_ROW_AGREEMENT (16 * SADDLE_AGREEMENT)
/* A sum this small beside its terms has cancelled */
#define SADDLE_CANCELLED (PETSC_SQRT_MACHINE_EPSILON / 128)
/* Copies of an operator may stand in for each other in products if they differ by the rounding of one, and in a preconditioner if by a few entries that only one has dropped */
#define SADDLE_SAME_DIGITS (16 * PETSC_MACHINE_EPSILON)
#define SADDLE_SAME_COPIES (8 * SADDLE_NEGLIGIBLE)
/* No recurrence gains more than this in one correction */
#define SADDLE_DEEPEST (16 * PETSC_MACHINE_EPSILON)
/* No inner solve is asked for more than this, which CG still reaches on a well-conditioned block */
#define SADDLE_TIGHTEST (64 * PETSC_MACHINE_EPSILON)
/* The tolerance of an iterative solve that stands in for an exact projection */
#define SADDLE_PROJECTED (PETSC_SQRT_MACHINE_EPSILON / 16384)
/* The shift of a singular A. A restart gains its ratio to A's least eigenvalue on the null space of B, and S loses its reciprocal */
#define SADDLE_PRIMAL_SHIFT PETSC_SQRT_MACHINE_EPSILON
/* The shift of a singular Schur complement, which nothing is computed from, so that it may be smaller */
#define SADDLE_SCHUR_SHIFT (PETSC_SQRT_MACHINE_EPSILON / 128)
/* That of a singular K that is factored without pivoting, where errors grow as the square of its reciprocal */
#define SADDLE_UNPIVOTED_SHIFT (64 * PETSC_SQRT_MACHINE_EPSILON)
/* What a zero on A's diagonal becomes; less would cost the Schur complement as many digits */
#define SADDLE_ZERO_FILL (64 * PETSC_SQRT_MACHINE_EPSILON)
/* With a unit diagonal, a solution this large comes from a pivot that is only round-off */
#define SADDLE_SINGULAR_GROWTH (1 / (512 * PETSC_MACHINE_EPSILON))
/* Factors that leave this share of a random right-hand side are of no use even as a preconditioner */
#define SADDLE_USELESS_FACTORS 1e-2
/* Unless so many steps of refinement each change the solution by less than this share, which under a singular matrix one in twenty does */
#define SADDLE_CHECKED_REFINEMENTS 3
#define SADDLE_REFINEMENT_GAIN     0.1
/* As many must take factors in single precision to this residual; noise has less along a given vector once in a thousand times */
#define SADDLE_ROUNDED_RESIDUAL 1e-3
/* Eliminating u loses as many digits as A has entries below its typical one, as late interior-point matrices do; five can be spared */
#define SADDLE_DIAGONAL_FLOOR 1e-5

/* ---- What kind of matrix it is ---- */

/* A supplied matrix with this ratio is a mass matrix, which wants twoterm's second term; the lumped one has exactly 1 */
#define SADDLE_MASS_MATRIX 0.9
/* One row with a tiny diagonal must not decide that mean; the consistent mass matrix of trilinear elements has 3.4 */
#define SADDLE_LARGEST_ROW_RATIO 4
/* A mass matrix is in the right units where diag(B D^-1 B^H + C) is this share of its diagonal; Stokes elements have 0.1 to 0.5 */
#define SADDLE_LEAST_MASS_SHARE 0.03
#define SADDLE_MOST_MASS_SHARE  1.0
/* That share for a field beside a mass-like one, which is not supplied; biot-14 takes 44 steps at 0.15, 47 at 0.3 and 51 at 0.6 */
#define SADDLE_FIELD_MASS_WEIGHT 0.3
/* A row is dense if it is this many times the mean and has this share of all columns, or if its length squared is 400 for each column */
#define SADDLE_DENSE_LENGTHS 4
#define SADDLE_DENSE_SHARE   0.25
#define SADDLE_DENSE_ROOTS   20
/* B W B^H may have this multiple of the entries of B and B^H; Stokes and Darcy elements have below 1, and a Laplacian's square 1.5 to 2.5 */
#define SADDLE_SCHUR_GROWTH 4
/* B^H W B may have this multiple of theirs and A's; Q2-Q1 on cubes has 16 */
#define SADDLE_AUGMENTED_GROWTH 24
/* Any product may have this many entries, which take a megabyte */
#define SADDLE_SMALL_PRODUCT 1e5
/* Where a probe happens to cancel in a row, its square is taken to be at least this share of its field's mean */
#define SADDLE_CANCELLING_PROBE (1.0 / 64)
/* Equations that are not transposes of each other are left unscaled within this factor, so that a system in sound units stays as it is */
#define SADDLE_SAME_UNITS 4
/* A is augmented if taking B^H W B out leaves no more than this share of its trace */
#define SADDLE_AUGMENTED_REST 0.3
/* Each floating set of constraints costs an entry in a reduction; beyond this many, a shift deals with them */
#define SADDLE_MOST_FLOATING 4096
/* More connected components than this are lines or cells of one field, not fields */
#define SADDLE_MOST_PARTS 8
/* Children of children are needed for the control of coupled physics; each level holds another copy of its matrix */
#define SADDLE_DEEPEST_CHILD 2
/* Up to one row in this many may break a structure that is looked for, as those on boundaries and corners do */
#define SADDLE_STRAY_ROWS 64
/* Rows are interleaved directions if a translation in one moves the others' by less than the first share of their coupling, or, where they
   come in whole nodes, by the second of their own entries. A scalar Laplacian moves them by a half */
#define SADDLE_UNMOVED      0.01
#define SADDLE_LITTLE_MOVED 0.2
/* Copies are set up as one unless that gives a rank this multiple of its rows, which would lose more than it saves */
#define SADDLE_COPIES_IMBALANCE 1.5
/* With a diagonal of one sign, a field is the constraint if it has at most this multiple of the other rows, and its
   coupling is skew in a net share of them. Two such fields within this share of each other are told apart by their constants */
#define SADDLE_MOST_CONSTRAINTS 1.25
#define SADDLE_SKEW_ROWS        (1.0 / 3)
#define SADDLE_EQUALLY_SKEW     0.25
/* Without fields it is grown from up to this many seeds, of which one in eight succeeds, and so many large sets are examined */
#define SADDLE_DISCOVERY_SEEDS 96
#define SADDLE_DISCOVERY_SETS  6
/* This many sweeps take noise to where first derivatives outweigh second ones */
#define SADDLE_DISCOVERY_SWEEPS 6
/* A wrong factor on a row is missed by one probe only if that happens to cancel there, and by this many never in practice */
#define SADDLE_SCALING_PROBES 4
/* An unequal pair with a member outweighs this many equal ones, more than a row has; the few rows that are wrong settle within so many sweeps */
#define SADDLE_DISCOVERY_VETO        64
#define SADDLE_DISCOVERY_CORRECTIONS 8
/* A sample takes the first rows that count, for small matrices, and then every so many: a prime, so as not to fall in step with a mesh */
#define SADDLE_SAMPLE_STRIDE(taken) ((taken) < 16 ? 1 : 61)
/* Gradients are tried on this many nodes of each rank before any work on the whole. The largest patch is an estimate, meant to leave room for tetrahedral meshes */
#define SADDLE_SAMPLED_NODES 4
#define SADDLE_LARGEST_PATCH 400
/* At higher orders a row of B may be this long, and its patch holds the unknowns with this share of their neighbours in it, since some entries of B vanish */
#define SADDLE_LONGEST_PATCH 2000
#define SADDLE_HELD_SHARE    0.9
/* A square B is like a Laplacian, or a Laplacian plus a mass matrix as in a time step, up to this mass ratio */
#define SADDLE_PAIRED_RATIO 0.9

/* ---- What a factorization costs ---- */

/* Nested dissection of n rows whose largest separator has s: a dense block for that, and a term for the rest. On Taylor-Hood elements in 2D
   the entries are within a third of MUMPS's, and the flops a fifth to a half of them; the costs below refer to these estimates */
#define SADDLE_DISSECTION_FLOPS(s, n)   ((s) * ((s) * (s) + 10 * (n)))
#define SADDLE_DISSECTION_ENTRIES(s, n) (2 * (s) * (s) + 5 * (n)*sqrt(s))
/* A rank with less than the mean over this has too few rows to extrapolate from */
#define SADDLE_SMALLEST_PIECE 8
/* MUMPS gets this percentage of extra workspace after running out with another, so many times: a thousandfold in all */
#define SADDLE_MORE_WORKSPACE(percent) (4 * ((percent) > 25 ? (percent) : 25))
#define SADDLE_WORKSPACE_ATTEMPTS      5
/* Up to this many rows K is factored in any case. Above, MUMPS takes 2 to 5 times as long as iterating on the public test matrices */
#define SADDLE_TINY_ROWS 400
/* Up to this many, nothing beats factoring one block */
#define SADDLE_SMALL_ROWS 4000
/* Unless it is that of a Laplacian that fills in to this many flops, as in three dimensions */
#define SADDLE_FILLING_FLOPS 1e8
/* For one block it beats a cycle up to this many estimated flops for each entry; channel-32 is a quarter slower with factors for its Laplacian */
#define SADDLE_CHEAP_FLOPS 25
/* And solves to a tolerance up to this many, or that multiple without symmetry, which takes several times the steps */
#define SADDLE_CHEAP_EXACT_FLOPS 400
#define SADDLE_NONSYMMETRY_COST  4
/* It beats a multigrid that has proved slow at this many; beam-10 has 2,500, and takes 330 products with multigrid and several times that with factors */
#define SADDLE_RESCUE_FLOPS 1000
/* MUMPS costs this many products for each row over entry of K, and one for every so many estimated flops an entry. In all, channel-32
   takes 580, oseen-128 1,200, newton-128 850 and darcy-256 2,200 */
#define SADDLE_ANALYSIS_PRODUCTS 10000
#define SADDLE_FLOPS_PER_PRODUCT 6
/* saddlefrontal has these: newton-128 takes 300, and darcy-256 350 */
#define SADDLE_FRONTAL_ANALYSIS_PRODUCTS 5000
#define SADDLE_FRONTAL_FLOPS_PER_PRODUCT 16
/* Up to this many estimated flops a row, nested dissection takes longer to find than it saves: newton-128 has 2e4, and it takes six times as long as
   minimum fill, and as long as the factorization, for a seventh fewer flops */
#define SADDLE_GREEDY_FLOPS 5e4
/* saddlefrontal on one rank is taken to beat MUMPS on up to so many; on two it takes half the time */
#define SADDLE_FRONTAL_RANKS 3
/* And up to so many zero pivots put off for each primal unknown. With the 0.67 of darcy they stay in the lowest fronts; with the 0.94 of a rigid truss they pile up */
#define SADDLE_FRONTAL_DELAYS 0.8
/* It orders consecutive rows as one while each has this share of their columns */
#define SADDLE_ALIKE_ROWS 0.8
/* From this many flops for each vertex, in one triangle, nested dissection saves more time than it takes */
#define SADDLE_DISSECTED_FLOPS 8e5
/* From this many for each entry single precision saves more than its further steps take, unless the factors serve so many solves */
#define SADDLE_ROUNDED_FLOPS  200
#define SADDLE_ROUNDED_SOLVES 16
/* It gives up where pivots that are put off add this multiple of the planned entries */
#define SADDLE_DELAYED_ENTRIES 3
/* A pivot must be this share of its column, as in MUMPS */
#define SADDLE_PIVOT_SHARE 0.01
/* A subtree of up to this many unknowns is one front, and a front takes in more while this share of it is zeros */
#define SADDLE_LEAF_FRONT  16
#define SADDLE_FRONT_ZEROS 0.1
/* CHOLMOD uses supernodes from this many flops for each entry of the factor. Its own 40 is for one solve; they make each solve slower */
#define SADDLE_SUPERNODAL_FLOPS 100
/* A solve with the factors costs one product for each of their entries over K's, and in MUMPS this many for each row: 50 in all on channel-32, where saddlefrontal takes 9 */
#define SADDLE_SUBSTITUTION_PRODUCTS 1000
/* The step of GMRES around it and the true residual add this many */
#define SADDLE_CONFIRMATION_PRODUCTS 10
/* KSPMatSolve() gives them this many right-hand sides at once, which is estimated to make each so much cheaper */
#define SADDLE_BLOCK_COLUMNS 32
#define SADDLE_BLOCK_SPEEDUP 3
/* An iterative plan takes so many columns abreast, whose entries in one row fill a cache line. That pays while this many need the step */
#define SADDLE_WIDE           8
#define SADDLE_FEWEST_ABREAST 4
/* Each has this many vectors beside its basis */
#define SADDLE_COLUMN_VECTORS 12
/* Once a matrix gets a second right-hand side, this many are expected, and later as many again as it has had. A guess: an adjoint has one, and
   load cases and linear time steps have tens to thousands */
#define SADDLE_SOLVES_TO_COME 8
/* None is started beyond this many estimated flops for each rank, which is about a quarter of an hour */
#define SADDLE_AFFORDABLE_FLOPS 3e13
/* Nor if its estimate is above this share of the free memory; MUMPS's workspace is about 1.5 times the factors */
#define SADDLE_MEMORY_SHARE 0.5
/* Without MUMPS each rank factors the whole matrix by itself, which is tolerable up to this many rows */
#define SADDLE_MOST_REDUNDANT_ROWS 100000

/* ---- A factorization whose fill has been measured, in entries of a sparse product. Fitted to MUMPS on unstructured meshes of 50,000 to 100,000 rows ---- */

/* Assembly, the check of the factors, two substitutions and the analysis take this much for each row, with a greedy ordering and with nested dissection, which leaves this share of the other's flops */
#define SADDLE_GREEDY_WORK     6500
#define SADDLE_DISSECTION_WORK 15000
#define SADDLE_DISSECTION_GAIN 0.5
/* Pivots that are put off add this share to a greedy ordering's work, for each per primal unknown. A linkage has 0.95 and takes four times the flops,
   and mixed elements 0.1 to 0.6 and up to 1.6 times */
#define SADDLE_DELAYED_GROWTH 2
/* An LDL^T factorization takes this share of the time of an LU's elimination */
#define SADDLE_SYMMETRIC_SHARE 0.6
/* So many dense flops take as long as one entry, and an entry of the factors takes this many, most of them for its fresh memory */
#define SADDLE_DENSE_FLOPS       27
#define SADDLE_FACTOR_ENTRY_WORK 23
/* The work grows as this power of the ranks */
#define SADDLE_FACTOR_IMBALANCE 0.3
/* saddlefrontal takes this much for each entry of K, these for each row with the two orderings, and for the flops and the entries of its factors these */
#define SADDLE_FRONTAL_MATRIX_WORK     90
#define SADDLE_FRONTAL_GREEDY_WORK     1200
#define SADDLE_FRONTAL_DISSECTION_WORK 10000
#define SADDLE_FRONTAL_DENSE_FLOPS     32
#define SADDLE_FRONTAL_ENTRY_WORK      22
/* A search of the graph may overstate the flops by this factor, as it does for discontinuous pressures of high order */
#define SADDLE_ESTIMATE_ERROR 100
/* Measuring the fill takes a quarter of the time of sinkers-16 or cantilever-10, so against the search's word it waits for this multiple of the least work to be still needed */
#define SADDLE_MEASURING_PAYS 3
/* and for this share of it to be spent, since the first forecasts are too gloomy */
#define SADDLE_MEASURING_WAITS 0.8
/* An iteration may always spend this share of a factorization's work */
#define SADDLE_GRACE 0.2
/* It gives way to another iteration that should take this share of its work, and of the factorization's, once it has spent as much of that one's */
#define SADDLE_RIVAL_SHARE 0.5
/* Its forecast is renewed after so many steps, or once they have grown by this factor */
#define SADDLE_FORECAST_STEPS  4
#define SADDLE_FORECAST_GROWTH 1.3

/* ---- Memory ---- */

/* A solve with multigrid and the shortest basis takes up to this multiple of K's storage, so many vectors, and so many bytes on each rank.
   newton-96 takes all of that, oseen-80 and supg-22 five sixths, and darcy-256 and cantilever-6 half */
#define SADDLE_LEAST_STORAGE 3.25
#define SADDLE_LEAST_VECTORS 80
#define SADDLE_LEAST_BYTES   8e6
/* Arrays are allocated for the worst case, so they take this many addresses for each byte that is used */
#define SADDLE_ADDRESSES_PER_BYTE 1.25
/* Of the storage, this much may come after a factorization, for the Schur complement */
#define SADDLE_LATER_STORAGE 1
/* This share of the rest is for longer bases */
#define SADDLE_VECTORS_SHARE 0.125
/* A matrix that is formed for a preconditioner takes this multiple of its storage, with its solver */
#define SADDLE_SOLVER_STORAGE 4
/* Ordering a matrix and finding the pattern of its factors takes up to this multiple of its storage, on one rank */
#define SADDLE_SYMBOLIC_STORAGE 3
/* OpenBLAS's buffer has 128 MiB and a few pages. Each further thread has one too, and a stack and a heap of its own */
#define SADDLE_BLAS_BYTES   1.35e8
#define SADDLE_THREAD_BYTES 8e7

/* ---- What an iteration costs ---- */

/* A solve costs about this many products after its set-up, and the set-up this many beyond what any plan needs, on the Stokes and Darcy systems */
#define SADDLE_SOLVE_PRODUCTS 100
#define SADDLE_SETUP_PRODUCTS 50
/* Sweeps, and a diagonal in place of a block, cost as much as cycles at this condition number beside the diagonal. Laplacians have 14 on cavity3d-12, and 25 on channel-8 */
#define SADDLE_CYCLE_CONDITION (1 / 0.15)
/* A singular or indefinite block is taken to have the square of the cells across the domain for that, but at least this */
#define SADDLE_LEAST_CONDITION 1000
/* Ignoring gradients, a fourth order, an augmentation or a stabilisation multiplies the work by those cells: by over 7 on maxwell-24, supg-32 and hdiv-24, and at least by this */
#define SADDLE_LEAST_MISMATCH 4
/* Going through the basis of GMRES costs as much as this many entries in each row of K */
#define SADDLE_BASIS_ENTRIES 12
/* Springs of this stiffness, beside the elements', lengthen the rows that they act on so many times */
#define SADDLE_SURFACE_SPRING 0.5
#define SADDLE_SPRING_ENTRIES 4
/* The plan `general` takes about this many products, and once a candidate has met trouble a dearer one takes this multiple of its estimate */
#define SADDLE_GENERAL_PRODUCTS 3000
#define SADDLE_TROUBLED_WORK    8
/* A step costs this many where A is copies of one symmetric operator or like a mass matrix, and else this share more: channel-32 has 3.3, and sinker-128 and oseen-128 have 5 to 6 */
#define SADDLE_STEP_PRODUCTS 3.3
#define SADDLE_DEARER_STEP   0.7
/* The solve grows as 1 plus this multiple of the convection. oseen-128 has 0.12 and takes 140 products, oseen3d-16 0.8 and 330, and a Newton step with 2.3 takes 530 */
#define SADDLE_CONVECTION_COST 2.5
/* With a diagonal G the steps grow as the cells across the domain. Exact projections are kept up to this many cells times K's entries */
#define SADDLE_EXACT_PROJECTION_WORK 3e7
/* A solve allocates up to this multiple of K's storage, in all; darcy-256 has the most */
#define SADDLE_HEAP_STORAGE 12
/* A basis of GMRES may take this multiple of K's storage, or this many bytes, but has between these numbers of vectors */
#define SADDLE_BASIS_STORAGE  3.5
#define SADDLE_BASIS_BYTES    3e7
#define SADDLE_SHORTEST_BASIS 20
#define SADDLE_LONGEST_BASIS  300
/* With cycles in place of inverses, the Schur complement's eigenvalues lie below A's, and this factor brings them together. Of fifteen
   systems, ten take 4 to 13 % fewer steps, while graddiv takes 7 % more and navierstokes 3 %; at 2 the gain is smaller */
#define SADDLE_SCHUR_WEIGHT 1.4
/* Under `porous` the spectrum has no outliers to remember. Against so many vectors navierstokes-14 takes 1 % more steps, and 4 % against four */
#define SADDLE_POROUS_TRUNCATION 8
/* GMRES restarts in full once a digit takes so many steps; the slowest of that sequence takes 8 steps */
#define SADDLE_TRUNCATED_DIGIT 16
/* The second factor of a fourth-order complement amplifies the first one's error. cahn-256 and -512 take 53 and 100 steps with one cycle for each, 33 and 38 with two */
#define SADDLE_FOURTH_ORDER_CYCLES 2
/* A guess is improved along the corrections of this many earlier solves, for as long as each gains this factor, which repays its product */
#define SADDLE_GUESS_SOLVES 8
#define SADDLE_GUESS_GAIN   0.9
/* A change of this share in A's diagonal is small beside the factor of 3 to 16 by which that is off a mass matrix */
#define SADDLE_DIAGONAL_DRIFT 0.1

/* A Hermitian vector field is copied into blocks at its product of this number. The copy takes six products, and each later one a third of its time */
#define SADDLE_BLOCKED_PRODUCT 5
/* Kernels take entries in fours from this many in a row. Sweeps are then a tenth faster at 10 and twice as fast at 30, and a tenth slower at 5 */
#define SADDLE_LONG_ROWS 8

/* ---- The trial of an inner solver: three stationary steps ---- */

#define SADDLE_TRIAL_STEPS 3
/* The slowest acceptable reduction in one cycle, and in one sweep; Poisson's equation has 0.2 to 0.4, a mass matrix below 0.3. A cycle costs four sweeps, and the benchmark's time steps take twice as long with 0.6 for a sweep */
#define SADDLE_SLOWEST_CYCLE 0.85
#define SADDLE_SLOWEST_SWEEP 0.8
/* Old coarse grids are kept if a cycle has the first reduction, or the given share of the digits that it gained when they were new */
#define SADDLE_GOOD_CYCLE  0.35
#define SADDLE_KEPT_DIGITS 0.8
/* An inner Krylov method that needs more steps than this with a default preconditioner is better replaced */
#define SADDLE_INNER_STEPS 200
/* With the user's it has stalled after that many without progress and this many more for each cell across the domain, or twice that without a gain of ten */
#define SADDLE_INNER_STEPS_PER_CELL 4
/* A^-1 1 only sets weights, so two digits are enough */
#define SADDLE_RESPONSE_TOLERANCE 1e-2

/* ---- The error ---- */

/* The promise is 100 times the tolerance. The estimate is held to this multiple, since it may be a little low */
#define SADDLE_ERROR_FACTOR 50
/* With penalties or an indefinite A it is held to this many times less. Of 50,000 random solves, six were off by less than that, and all were of those kinds */
#define SADDLE_DOUBTFUL_MARGIN 10
/* Two iterates are compared that are the first factor apart in their residuals; the second still tells */
#define SADDLE_CHECKED_GAIN       0.125
#define SADDLE_LEAST_CHECKED_GAIN 0.25
/* Where the residual falls by more than this between them, as under a factorization, the error is taken to fall by the rest */
#define SADDLE_MOST_AMPLIFICATION 1e5
/* A preconditioned residual is the error only if the preconditioner is exact, so it counts this many times */
#define SADDLE_CORRECTION_MARGIN 2
/* What factors have made of one residual they make of another, within this factor */
#define SADDLE_AMPLIFICATION_MARGIN 100
/* An error of this multiple of the preconditioned noise is what a refined LU factorization leaves too */
#define SADDLE_NOISE_ERROR 2
/* An eigenvalue above this shows in the residual before the error that it hides is too large */
#define SADDLE_VISIBLE_MODE 0.01
/* Coefficients and graded meshes spread a block's diagonal by less than this */
#define SADDLE_PENALTY_SPREAD 1e8
/* Modes may hide where the diagonal of one block spans more than this, changes sign, or is less than the skew part. A trial for them may take a few steps, or this many entries' work, which is a twentieth of a second */
#define SADDLE_ORDINARY_SPREAD 1e3
#define SADDLE_FEW_STEPS       6
#define SADDLE_NEGLIGIBLE_WORK 5e7
#define SADDLE_UNLIKELY_SHARE  0.01
/* A preconditioner is exact if the trial leaves only this share of what it has sought */
#define SADDLE_EXACT_TRIAL 1e-5
/* A group that has shrunk to this share of its largest size is 0 */
#define SADDLE_VANISHED 1e-24
/* A row's residual says nothing below the first multiple of its noise, which is one random sample; a solver may leave the second */
#define SADDLE_SIGNIFICANT  2
#define SADDLE_NOISE_MARGIN 32
/* Where rows are judged one by one, they may have this multiple */
#define SADDLE_ROW_MARGIN 8
/* Rounding errors up to the first share of b are ordinary, and from the second on no answer means anything */
#define SADDLE_ORDINARY_NOISE 1e-10
#define SADDLE_USELESS_NOISE  1e-3
/* Unknowns are of one field if their coupling is this strong in both directions, with the diagonal scaled to 1 */
#define SADDLE_FIELD_COUPLING 0.02
/* Such fields are told from scraps by how many of so many evenly spread rows they hold */
#define SADDLE_GROUP_SAMPLES 256
#define SADDLE_GROUP_QUORUM  8

/* ---- Progress ---- */

/* The residual that is independent of units must gain this share of the tolerance's digits. There the error is first estimated */
#define SADDLE_FIELD_DIGITS 0.9
/* For a fourth-order system it asks for this multiple of the squared cells across the domain more; with 1, control-5 ends at 2e-6 for 1e-8 */
#define SADDLE_SMOOTH_MARGIN 4
/* The structure of a system may ask for more, down to this, which leaves room above rounding */
#define SADDLE_STRICTEST_FIELDS 2e-12
/* A step makes progress if it improves on the best by this factor */
#define SADDLE_STEP_PROGRESS 0.99
/* A correction is weak if it gains less than the first factor, and fruitless if it does not improve on the best by the second */
#define SADDLE_WEAK_GAIN      0.25
#define SADDLE_LEAST_GAIN     0.9
#define SADDLE_MOST_FRUITLESS 3
/* A small residual's rounding errors have a part along any unknown null vector, on which a long correction diverges. Later ones then aim at this gain */
#define SADDLE_SHORT_GAIN 0.1
/* Within this factor of the target a weak correction is only polishing */
#define SADDLE_NEAR_TARGET 4
/* A correction need not go below this share of what no solution can match, nor of the rounding error */
#define SADDLE_BELOW_LIMIT 0.125
/* Below this share of the largest residual, a halt means that the errors of an iterative projection are all that is left */
#define SADDLE_DRIFT_DEPTH 1e-6
/* GMRES restarts once its residual's direction, a unit vector if the basis is orthogonal, has grown to this length */
#define SADDLE_LOST_ORTHOGONALITY 1.2
/* Steps without a gain of ten after which a plan is too slow: several times what it takes on the systems that it suits */
#define SADDLE_PATIENCE_DIRECT    8
#define SADDLE_PATIENCE_GKBCRAIG  50
#define SADDLE_PATIENCE_NSCRAIG   80
#define SADDLE_PATIENCE_GMRES     90
#define SADDLE_PATIENCE_SUBMINRES 100
#define SADDLE_PATIENCE_PROJECTED 150
/* Steps without any progress after which a method restarts; those that minimize a norm have long plateaus that do end */
#define SADDLE_WINDOW_MINIMIZING 300
#define SADDLE_WINDOW_GKBCRAIG   200
#define SADDLE_WINDOW_PROJECTED  100
/* A recurrence is trusted for this gain in one correction, where the fields are solved; inexact inner solves and rounding come next */
#define SADDLE_ONE_CORRECTION 1e-10
/* For the error's sake it is carried on down to this */
#define SADDLE_DEEPEST_CHECK 1e-13
/* A basis in single precision is trusted for this gain, which is forty times its rounding error */
#define SADDLE_SINGLE_PRECISION_GAIN 1e-6
/* Its coefficients show their size only after this gain, as plateaus make them grow. To 1e-4, sinker-32 takes 42 steps, and 60 with 0.1 */
#define SADDLE_SETTLED_GAIN 0.01
/* Their growth counts with this power, since what makes them large also amplifies the errors. Of 63 sinkers and tolerances, 8 need a second correction at 1 */
#define SADDLE_GROWTH_POWER 1.5
/* Gram-Schmidt is repeated if it leaves less than this share of a vector, and has lost as many digits of orthogonality */
#define SADDLE_REORTHOGONALIZE 1e-3
/* What pbcgstab and ptfqmr return satisfies the constraints to this share of b, as after an exact projection */
#define SADDLE_FEASIBLE 2e-11
/* Unless the whole residual is this share of b, as small as a shifted projection leaves it. The projection then costs a solve, and can spoil the result */
#define SADDLE_FEASIBLE_AS_IT_IS 1.5e-8
/* What that projection adds to the residual varies tenfold from correction to correction on channel-20, so the next correction allows for this multiple */
#define SADDLE_PROJECTION_MARGIN 10
/* Rounding errors of this share of b need a condition number of 10^8, which more likely comes from an x that has grown along a null vector */
#define SADDLE_SUSPECT_NOISE 1e-7
/* An inconsistency is the cause of a failure if it is this share of the best residual; the null vector's errors make smaller ones */
#define SADDLE_EXPLAINED 1e-3
/* A vector that K shrinks by this factor, beside random signs on it, is a null vector; the smoothest mode of 10^4 cells across has 1e-8 */
#define SADDLE_NULL_VECTOR 1e-10
/* And only then if the rows cancel to this share of their terms, once the groups that hold less than the same share of it are taken for 0 */
#define SADDLE_NULL_ROWS 1e-5
/* With single entries taken for 0 in the same way, the rows of the largest must still cancel to this share; a lone diagonal term leaves about 1 */
#define SADDLE_NULL_ENTRIES 0.1
/* The rows to blame for an inconsistency hold this share of the null vector, and are named if they are few */
#define SADDLE_BLAMED_SHARE 0.02
/* The augmentation of an indefinite A grows by this factor, this many times */
#define SADDLE_AUGMENTATION_GROWTH 100
#define SADDLE_MOST_AUGMENTATIONS  3

/* ---- twoterm ---- */

/* The weight of its first term: the middle of the shares that Stokes elements have */
#define SADDLE_TWOTERM_WEIGHT 0.2
/* A mass matrix is fitted if that explains this share of the Schur complement's product, and has this condition number. An estimate: below it the diagonal should do as well */
#define SADDLE_MASS_EXPLAINED    0.5
#define SADDLE_LEAST_MASS_SPREAD 1.5
/* The magnitudes of B are singular on some meshes, so they get at most this multiple of the diagonal's weight. Taylor-Hood elements have 0.2 to 2 */
#define SADDLE_MOST_MAGNITUDES 4
/* That of its convective part is below 1, because a strong wind on a coarse mesh does better so */
#define SADDLE_CONVECTION_WEIGHT 0.6
/* Under `upwind` A gets the first share of full upwinding, and the commutator the second. Without the first a Newton step at Re 70 gains a
   digit less in 70 steps, and without the second two */
#define SADDLE_UPWIND_SHARES 0.15, 0.3
/* From this convection on that takes fewer steps than `blocks`: 62 for 71 at 0.5, and 66 for 153 at 1.2 */
#define SADDLE_UPWIND_CONVECTION 0.4
/* Consecutive constraints are of one cell while each has this share of their columns, and a cell has at least so many. Under a continuous pressure the third has a third at most */
#define SADDLE_CELL_SHARE 0.4
#define SADDLE_CELL_ROWS  3
/* The weight of their blocks; at 0.2 Scott-Vogelius elements take a tenth more steps */
#define SADDLE_CELL_WEIGHT 0.4
/* A cell's block gets this share of its diagonal, since one beside a corner may be singular */
#define SADDLE_CELL_SHIFT 1e-3
/* A constraint holds a wall if translations move it by the first share of its entries, which is 5/6 for quadratic triangles and 0 for a divergence,
   and the row sums of its unknowns are below the second share of their diagonal */
#define SADDLE_WALL_SHARE 0.75
#define SADDLE_WALL_HOLD  0.01
/* Without B's dense columns, its second term is shifted by this over the number of constraints: less than a Laplacian's least eigenvalue */
#define SADDLE_DENSE_SHIFT 0.1
/* This many of them come back as updates of rank one, each at the price of a vector and a dot product in every step. Of more, only the diagonal does */
#define SADDLE_MOST_DENSE_COLUMNS 64

/* ---- saddlemg. Steps are those of CG or GMRES with one cycle, for eight digits, on Lagrange elements of degree 1 to 3 in 2D and 3D ---- */

/* The most directions that the classical coarsening takes: a node's values must fit one vector register */
#define SADDLE_MAX_DIRECTIONS 3
/* A coupling is strong above this share of the row's largest. On stretched quadrilaterals the false couplings are a quarter of the true ones:
   77 steps at 0.25, and 12 at 0.3. At 0.45, Q2 on cubes takes 14 steps for 10. Not a round number, so that round-off decides no tie */
#define SADDLE_MG_STRENGTH 0.34
/* The share of the skew part that the coarsening disregards. At 0, SUPG coarsens along streamlines only and a cycle costs twice as much.
   At 1, strong Galerkin convection takes 1.5 times the steps or more */
#define SADDLE_MG_SYMMETRIZATION 0.7
/* A row is left to the smoother if its strong couplings are below this share of its sum; a sweep alone then gains a factor of four */
#define SADDLE_MG_DOMINANCE 0.3
/* A boundary holds only its normal where the row sums' second invariant is below this share of their squared trace; a clamped one has a quarter or more */
#define SADDLE_MG_ONE_NORMAL 0.05
/* A row of this many times the mean length is taken for a vertex, which in P2 or Q2 has 1.5 to 3. In a random numbering that gives 12 steps for 16 */
#define SADDLE_MG_VERTEX_LENGTH 1.25
/* A node with no coarse neighbour is fine if neighbours with one have this share of its weight. Below 1/2, chains coarsen by three (16 steps
   for 12 on stretched cells); above 3/4, the five-point stencil coarsens only by two (levels with 40 % more entries, for 8 steps instead of 11) */
#define SADDLE_MG_COVERED 0.62
/* In a symmetric matrix it also needs this many strong couplings. The cells of a triangular mesh have three, and a seam between ranks then costs a third more steps */
#define SADDLE_MG_FAR_LINKS 4
/* On so many levels of a symmetric matrix each rank picks its coarse nodes without waiting for its neighbours, which would leave holes along the seams: darcy-256 takes 19 steps for 24
   on 32 ranks. Without any waiting, strongly coupled pairs on two ranks stay coarse for good, and layered rock takes twice the steps on two */
#define SADDLE_MG_UNWAITING_LEVELS 2
/* Interpolation weights below this share of the row's largest are dropped; at 0.25 the cycle is 4 % cheaper and takes 10 % more steps */
#define SADDLE_MG_TRUNCATION 0.11
/* The smoother's diagonal is at least this share of the row's skew part. Galerkin convection in 3D takes 76 steps at 0, 41 at 0.5, 18 at 0.75 and 23 at 1 */
#define SADDLE_MG_SKEW_SHARE 0.75
/* It grows by half of what the ghost entries weigh beyond this share of it. Below 1 the sweep converges; at 0.9 control-14 takes 63 steps for 41 on 12 ranks */
#define SADDLE_MG_GHOST_SHARE (2.0 / 3)
/* A fixed direction gets this share of its node's trace: enough to keep coarse levels regular, and too little to stiffen them */
#define SADDLE_MG_FIXED_SHARE (1.0 / 128)
/* Coarsening ends if it would keep more than this share of the nodes, and at this many unknowns. A last level of up to so many is factored,
   and its solve then costs less than a sweep over a few hundred nodes */
#define SADDLE_MG_SLOWEST       0.9
#define SADDLE_MG_COARSEST      100
#define SADDLE_MG_LARGEST_DENSE 256
/* A level with fewer nodes for each rank moves to fewer ranks. An estimate: sweeps over this many take about as long as their exchanges */
#define SADDLE_MG_FEWEST_PER_RANK 300
/* The motions of a near-null space are cut into pieces along couplings of this strength, until they give at most this share of the rows, and a small matrix. A link of quadratic elements then takes 36 steps for 66, and 49 with a share of 0.02 */
#define SADDLE_MOTIONS_STRENGTH 0.4
#define SADDLE_MOTIONS_SHARE    0.05
/* Half the time of BoomerAMG's own defaults. Its smoothers are never used, and Jacobi needs no set-up */
#define SADDLE_MG_BOOMERAMG                                                                                                                                    \
  "-pc_hypre_boomeramg_coarsen_type HMIS -pc_hypre_boomeramg_interp_type ext+i -pc_hypre_boomeramg_P_max 4 -pc_hypre_boomeramg_no_CF "                         \
  "-pc_hypre_boomeramg_relax_type_all Jacobi -pc_hypre_boomeramg_relax_type_coarse Jacobi -pc_hypre_boomeramg_max_coarse_size 40"

/* ---- Multigrid by aggregation: the members of SaddleAggregationParameters ---- */

/* On SUPG flow with 32 cells a side this takes 38 steps. Strength 0.1 takes 49, weight 1 takes 42, a V-cycle 54 and drop 0.04 takes 46.
   Smoothing beforehand has diverged in two dimensions. Without overlap it stalls if the ranks share the rows field by field */
#define SADDLE_FLOW_HIERARCHY                                                                                                                                  \
  .levels = 20, .coarsest = 200, .strength = 0.25, .weight = 1.3, .revisit = 3, .smoother = {.overlap = 1, .drop = 0.01, .compensation = 0.2}
/* 44 and 52 steps on 24 and 36 cells a side. With compensation 0.6 the smoother diverges in two dimensions. Without overlap 12 ranks take up to twice the steps */
#define SADDLE_CURL_HIERARCHY                                                                                                                                  \
  .levels = 20, .coarsest = 200, .strength = 0.65, .weight = 1.5, .revisit = 3, .presmooth = true, .smoother = {.overlap = 1, .compensation = 1}
/* Edge elements of higher order get no coarse level. With compensation 1 they take half as many steps again */
#define SADDLE_HIGH_ORDER_CURL .levels = 1, .smoother = {.overlap = 1, .compensation = 0.15}
/* 40 steps on Oseen flow with 16 cells a side, in 1.6 times the storage of K */
#define SADDLE_GENERAL_HIERARCHY                                                                                                                               \
  .levels = 20, .coarsest = 200, .strength = 0.25, .weight = 1, .revisit = 100,                                                                                \
  .smoother = {.fill = 1, .overlap = 1, .growth = 4, .drop = 0.001, .compensation = 0.05, .negativeLast = true}
/* For one block on which saddlemg has diverged */
#define SADDLE_BLOCK_INCOMPLETE .levels = 1, .smoother = {.overlap = 1, .compensation = 0.05}
/* Aggregates stay within ranks, so a level with this many rows on each is as coarse as one gets. Nor is one added that keeps more than this share */
#define SADDLE_AGGREGATES_PER_RANK 8
#define SADDLE_SLOWEST_AGGREGATION 0.75
/* A row of this many times the mean length would tie the whole ordering together, and is eliminated last */
#define SADDLE_ILU_DENSE_LENGTHS 50

/* ---- The Golub-Kahan methods ---- */

/* The released defaults of their options: the loosest inner tolerance, the delay of the error estimate, the restart, and the vectors to deflate */
#define SADDLE_RELAXATION_CAP     0.1
#define SADDLE_CRAIG_DELAY        5
#define SADDLE_NSCRAIG_RESTART    300
#define SADDLE_GKBCRAIG_DEFLATION 40
#define SADDLE_NSCRAIG_DEFLATION  100
/* The base inner tolerance is at most this share of the loosest, so that there is something to relax */
#define SADDLE_FIRST_INNER_SHARE 0.1
/* The inner solves leave this share of the outer tolerance; docs/relaxation.md has the measurements */
#define SADDLE_INNER_SHARE 0.2
/* Under the rule `residual` each later one leaves this share. At 0.2 the channel takes a tenth more inner steps; their errors add up to a short second correction at either */
#define SADDLE_RELAXED_SHARE 0.7
/* nscraig keeps alpha^2 above this share of its column, which bounds the condition of R; any alpha gives the same iterate */
#define SADDLE_LEAST_PIVOT (1.0 / 1024)
/* The most directions that one solve offers for deflation, and the least that one must add to the span, since the pairs are inexact */
#define SADDLE_MOST_HARVESTED 150
#define SADDLE_INDEPENDENT    1e-4
/* Deflation vectors of this many entries on each rank stay in the cache; beyond that they may read half of what a solve with A does */
#define SADDLE_CACHED_ENTRIES 500000

#endif
