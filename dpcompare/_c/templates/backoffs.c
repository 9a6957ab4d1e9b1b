#define STEPS CONTROLLER_STEPS
/*
 * A step's vector is (1, state, depth, shares, input), in scaled units. The depth is the room that
 * the plan has to spare in every constraint. The shares blend SLOTS lists of backoffs; that of the
 * first list is what the others leave of 1.
 */
#define DEPTH (1 + STATES)
#define KEPT (DEPTH + SLOTS)
#define SIZE (KEPT + RANK)

/* What more room would be worth: in each constraint, and then in each bound "share >= 0". */
static double duals[COUNT + SLOTS];

/* The sum of a[i] * b[i * stride]. */
static double dot(const double *a, const double *b, long stride, long count)
{
    double sum = 0;
    for (long i = 0; i < count; i++)
        sum += a[i] * b[i * stride];
    return sum;
}

/* What a row over (state, input) makes of a step's vector. */
static double applied(const double *row, const double *vector)
{
    return dot(row, vector + 1, 1, STATES) + dot(row + STATES, vector + KEPT, 1, RANK);
}

/* The left side of constraint i. */
static double side(long i, const double *vector)
{
    return applied(ROWS + i * (STATES + RANK), vector);
}

/* Entry a of the next state, without the drift. */
static double moved(int step, int a, const double *vector)
{
    return applied(MAPS + ((long)step * STATES + a) * (STATES + RANK), vector);
}

/*
 * Each row of LISTS has a backoff for each constraint, and is proved to be enough. So is any blend of
 * them. This copies the one that costs the plan least, and returns its number.
 */
static long copy_cheapest(double *backoffs)
{
    long cheapest = 0;
    double least = INFINITY;
    for (long list = 0; list < LIST_COUNT; list++) {
        const double price = dot(duals, LISTS + list * COUNT, 1, COUNT);
        if (price < least) {
            least = price;
            cheapest = list;
        }
    }
    memcpy(backoffs, LISTS + cheapest * COUNT, COUNT * sizeof *backoffs);
    return cheapest;
}
