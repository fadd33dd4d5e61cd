#include "policy/hierarchy.h"

/*
  On SUPG flow with 32 cells a side this takes 38 steps. Strength 0.1 takes 49, weight 1 takes 42, a V-cycle 54 and drop 0.04 takes 46.
  Smoothing beforehand has diverged in two dimensions. Without overlap it stalls if the ranks share the rows field by field.
*/
const SaddleHierarchyParameters saddleFlowHierarchy = {
    .levels = 20, .coarsest = 200, .strength = 0.25, .weight = 1.3, .revisit = 3, .smoother = {.overlap = 1, .drop = 0.01, .compensation = 0.2}};

/* 44 and 52 steps on 24 and 36 cells a side. With compensation 0.6 the smoother diverges in two dimensions. */
const SaddleHierarchyParameters saddleCurlHierarchy = {
    .levels = 20, .coarsest = 200, .strength = 0.65, .weight = 1.5, .revisit = 3, .presmooth = true, .smoother = {.compensation = 1}};

/* 40 steps on Oseen flow with 16 cells a side, in 1.6 times the storage of K */
const SaddleHierarchyParameters saddleGeneralHierarchy = {
    .levels   = 20,
    .coarsest = 200,
    .strength = 0.25,
    .weight   = 1,
    .revisit  = 100,
    .smoother = {.fill = 1, .overlap = 1, .growth = 4, .drop = 0.001, .compensation = 0.05, .negativeLast = true}};

/* For one block on which multigrid has diverged */
const SaddleHierarchyParameters saddleBlockIncomplete = {.levels = 1, .smoother = {.compensation = 0.05}};
