/* The larger of two numbers, or b if a is NaN. */
static inline double larger(double a, double b)
{
    return b < a ? a : b;
}

/* The smaller of two numbers, or b if a is NaN. */
static inline double smaller(double a, double b)
{
    return a < b ? a : b;
}

/* The larger of two numbers, or NaN if either is. */
static inline double maximum(double a, double b)
{
    return isnan(a) || b < a ? a : b;
}

/* The smaller of two numbers, or NaN if either is. */
static inline double minimum(double a, double b)
{
    return isnan(a) || a < b ? a : b;
}

static inline double square(double a)
{
    return a * a;
}

static inline double sign(double a)
{
    return a < 0 ? -1 : 0 < a ? 1 : a;
}

/* The remainder that has the sign of b. */
static inline double modulo(double a, double b)
{
    const double rest = fmod(a, b);
    return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
}

/* A periodic state, moved into its range. */
static inline double wrapped(double a, double low, double high)
{
    return a < low || high < a ? minimum(low + modulo(a - low, high - low), high) : a;
}

/* The nearest whole number from 0 to count - 1. */
static inline long within(long index, long count)
{
    return index < 0 ? 0 : index < count ? index : count - 1;
}
