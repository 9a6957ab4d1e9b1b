#include "controller.h"

#include <float.h>
#include <math.h>
#include <stdint.h>

/* Indices into the tables are kept in range by arithmetic that rests on both of these. */
#if DBL_MANT_DIG < 53
#error "The controller needs a double of 64 bits."
#endif
#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "The controller needs infinity and NaN: compile it without -ffast-math."
#endif

#define STATES CONTROLLER_STATES
#define INPUTS CONTROLLER_INPUTS
