/* Row j of LISTS is for the gains STOCK[j]. A list ends with each such row's share in it. */
#define LENGTH (COUNT + LIST_COUNT)
/* The covariance of each step's (state, input) with its state, and the gains that result. */
static double moments[STEPS][STATES + RANK][STATES], gains[STEPS][RANK][STATES];
/* How far one draw of the noise moves each step's vector. */
static double errors[STEPS + 1][SIZE], variances[COUNT];
#define GAINS ((const double *)gains)

/* The list that costs the plan least. */
static void find_cheapest(double *list)
{
    memset(list, 0, LENGTH * sizeof *list);
    list[COUNT + copy_cheapest(list)] = 1;
}

/* Adds to `errors` the effect, under a feedback, of a source of noise that lands at `first`. */
static void follow(int first, int source, const double *feedback, double share)
{
    double error[SIZE] = {0}, next[STATES];
    for (int a = 0; a < STATES; a++)
        error[1 + a] = share * NOISE[source * STATES + a];
    for (int step = first; step < STEPS; step++) {
        const double *gain = feedback + (long)step * RANK * STATES;
        for (int a = 0; a < RANK; a++)
            error[KEPT + a] = dot(gain + a * STATES, error + 1, 1, STATES);
        for (int a = 0; a < SIZE; a++)
            errors[step][a] += error[a];
        for (int a = 0; a < STATES; a++)
            next[a] = moved(step, a, error);
        memcpy(error + 1, next, sizeof next);
    }
    for (int a = 1; a <= STATES; a++)
        errors[STEPS][a] += error[a];
}

/*
 * Gains with Cov(input, state) = gains Cov(state), by eliminating one state at a time. Along
 * directions that the noise misses they are those of `usual`, which keep rounding from growing.
 */
static void regress(int step, const double *usual)
{
    double (*table)[STATES] = moments[step], ridge = DBL_MIN;
    for (int a = 0; a < STATES; a++)
        ridge += LEAST_VARIANCE * table[a][a];
    for (int a = 0; a < STATES; a++)
        table[a][a] += ridge;
    for (int a = 0; a < RANK; a++)
        for (int b = 0; b < STATES; b++)
            table[STATES + a][b] += ridge * usual[a * STATES + b];
    for (int pivot = 0; pivot < STATES; pivot++) {
        const double height = table[pivot][pivot];
        for (int a = 0; a < STATES + RANK; a++)
            table[a][pivot] /= height;
        for (int b = 0; b < STATES; b++) {
            const double times = b == pivot ? 0 : table[pivot][b];
            for (int a = 0; a < STATES + RANK; a++)
                table[a][b] -= times * table[a][pivot];
        }
    }
    memcpy(gains[step], table + STATES, sizeof gains[step]);
}

/* Whether the plan's chances of failure under `gains` add up to no more than the risk. */
static int keeps_risk(double (*plan)[SIZE])
{
    double risk = 0;
    for (long i = 0; i < COUNT; i++)
        variances[i] = square(OWN_NOISE[i]);
    for (int first = 1; first <= STEPS; first++)
        for (int source = 0; source < SOURCES; source++) {
            memset(errors, 0, sizeof errors);
            follow(first, source, GAINS, 1);
            for (int step = first; step <= STEPS; step++)
                for (long i = FIRSTS[step]; i < FIRSTS[step + 1]; i++)
                    variances[i] += square(side(i, errors[step]));
        }
    for (int step = 0; step <= STEPS; step++)
        for (long i = FIRSTS[step]; i < FIRSTS[step + 1]; i++)
            risk += erfc((LIMITS[i] - side(i, plan[step])) / sqrt(2 * variances[i])) / 2;
    return risk <= 1 - CONTROLLER_BETA;
}

/*
 * The regression of the blend's input on its state. It leaves no more variance in any constraint
 * than the blend does, and needs no memory of past states. Returns whether that was borne out.
 */
static int find_gains(double (*plan)[SIZE], const double *list)
{
    const double *shares = list + COUNT;
    long largest = 0;
    for (long j = 0; j < LIST_COUNT; j++)
        if (shares[j] > shares[largest])
            largest = j;
    memset(moments, 0, sizeof moments);
    for (int first = 1; first < STEPS; first++)
        for (int source = 0; source < SOURCES; source++) {
            memset(errors, 0, sizeof errors);
            for (long j = 0; j < LIST_COUNT; j++)
                if (shares[j] > 0)
                    follow(first, source, STOCK + j * STEPS * RANK * STATES, shares[j]);
            for (int step = first; step < STEPS; step++)
                for (int a = 0; a < STATES + RANK; a++) {
                    const double error = errors[step][a < STATES ? 1 + a : KEPT + a - STATES];
                    for (int b = 0; b < STATES; b++)
                        moments[step][a][b] += error * errors[step][1 + b];
                }
        }
    for (int step = 0; step < STEPS; step++)
        regress(step, STOCK + (largest * STEPS + step) * RANK * STATES);
    return keeps_risk(plan);
}
