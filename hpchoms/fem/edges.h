/* Walks the edges of a row, in arrays that are named as in assembly.py. Edge k leads from row s to s + offsets[k]. */
#pragma once
#include "mesh/simplex.h"

#define EACH_EDGE(s, k) for (i64 k = rows[stencils[s]], end = rows[stencils[s] + 1]; k < end; k++)
