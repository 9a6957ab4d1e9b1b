#include "controller.h"

#include <float.h>
#include <math.h>
#include <stdint.h>

/* Indices into the tables are kept in range by arithmetic that rests on what is checked here. */
#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__) \
    || defined(_M_FP_FAST)
#error "The controller needs infinity and NaN: compile it without -ffast-math or /fp:fast."
#endif
#if !CONTROLLER_FLOAT
#if DBL_MANT_DIG < 53
#error "The controller needs a double of 64 bits: export it with --export-float."
#endif
typedef char drop_fsingle_precision_constant_or_export_float[sizeof 0.5 == sizeof(double) ? 1 : -1];
#endif

#define STATES CONTROLLER_STATES
#define INPUTS CONTROLLER_INPUTS
