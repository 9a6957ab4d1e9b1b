static const struct field *field_at(const struct field *fields, int mode, int step)
{
    return fields + within(step, STAGES) * CONTROLLER_MODES + within(mode, CONTROLLER_MODES);
}

static void copy_input(const double *from, double *to)
{
    for (int i = 0; i < INPUTS; i++)
        to[i] = from[i];
}

typedef double measure(const struct field *, const double *);

/* The least over the uncertain values of the mean over the draws, of a successor's `worth`. */
static double over_cases(const struct field *f, measure *worth, const double *x, const double *u)
{
    double y[SUCCESSOR];
#if HIDDEN
    double all[INPUTS + HIDDEN], worst = INFINITY;
    copy_input(u, all);
    for (long row = 0; row < CASES; row += DRAWS) {
        double found = 0;
#if DRAWS > 1
        double sums[PARTS] = {0};
#endif
        for (long draw = 0; draw < DRAWS; draw++) {
            for (int i = 0; i < HIDDEN; i++)
                all[INPUTS + i] = CASE_VALUES[(row + draw) * HIDDEN + i];
            f->land(x, all, y);
            found = worth(f, y);
#if DRAWS > 1
            for (int part = 0; part < PARTS; part++)
                sums[part] += WEIGHTS[draw] * f->parts[part](f, &found);
#endif
        }
#if DRAWS > 1
        found = f->mean(f, sums);
#endif
        if (isnan(found) || found < worst)
            worst = found;
    }
    return worst;
#else
    f->land(x, u, y);
    return worth(f, y);
#endif
}

/* Of the inputs in the table, the first that lands best. */
static const double *best_input(const struct field *f, const double *x)
{
    const double *best = CHOICE(0);
    double top = -INFINITY;
    for (long row = 0; row < CHOICES; row++) {
        const double rank = over_cases(f, f->rank, x, CHOICE(row));
        if (rank > top) {
            top = rank;
            best = CHOICE(row);
        }
    }
    return best;
}

/* The probability of success, if the controller takes over after the input u. */
static double value_of(const struct field *f, const double *x, const double *u)
{
    const double result = over_cases(f, f->result, x, u);
    return f->value(f, &result);
}

static double best_value(const struct field *f, const double *x)
{
    double top = 0;
    for (long row = 0; row < CHOICES; row++)
        top = larger(value_of(f, x, CHOICE(row)), top);
    return top;
}

static int is_good(const struct field *f, const double *x, const double *u, double enough)
{
    return ALLOWS(u) && value_of(f, x, u) >= enough;
}

static double squared_distance(const double *u, const double *v)
{
    double sum = 0;
    for (int i = 0; i < INPUTS; i++)
        sum += square(u[i] - v[i]);
    return sum;
}

/* Finds the good inputs of the table that are nearest to `wanted`, and returns how many. */
static int nearest_good(const struct field *f, const double *x, const double *wanted,
                        double enough, const double *found[STARTS])
{
    double distances[STARTS] = {0};
    int count = 0;
    for (long row = 0; row < CHOICES; row++) {
        const double distance = squared_distance(CHOICE(row), wanted);
        if (count == STARTS && distance >= distances[STARTS - 1])
            continue;
        if (!(distance < INFINITY && value_of(f, x, CHOICE(row)) >= enough))
            continue;
        int place = count < STARTS ? count++ : STARTS - 1;
        for (; place > 0 && distance < distances[place - 1]; place--) {
            distances[place] = distances[place - 1];
            found[place] = found[place - 1];
        }
        distances[place] = distance;
        found[place] = CHOICE(row);
    }
    return count;
}

/* Moves the input `good` towards `aim`, as far as it stays good. */
static void approach(const struct field *f, const double *x, const double *aim, double enough,
                     double *good)
{
    double bad[INPUTS], middle[INPUTS];
    copy_input(aim, bad);
    for (int halving = 0; halving < HALVINGS; halving++) {
        for (int i = 0; i < INPUTS; i++)
            middle[i] = (good[i] + bad[i]) / 2;
        copy_input(middle, is_good(f, x, middle, enough) ? good : bad);
    }
}

int controller_mode(int mode, const double *state, int step)
{
    double x[STATES];
    if (mode < 0)
        return mode;
    wrap(state, x);
    for (int i = 0; i < STATES; i++)
        if (!isfinite(x[i]))
            return CONTROLLER_FAILED;
    return rules[within(step, CONTROLLER_STEPS + 1L)]((int)within(mode, CONTROLLER_MODES), x);
}

void controller_input_in(int mode, const double *state, int step, double *input)
{
#ifdef GENTLE
    double wanted[INPUTS];
    GENTLE(state, wanted);
    controller_filter_in(mode, state, step, wanted, CALM_SLACK, input);
#else
    double x[STATES];
    wrap(state, x);
    copy_input(best_input(field_at(POLICY_FIELDS, mode, step), x), input);
#endif
}

double controller_value_in(int mode, const double *state, int step)
{
    const struct field *f = field_at(VALUE_FIELDS, mode, step);
    double x[STATES];
    if (mode < 0)
        return mode == CONTROLLER_SUCCEEDED;
    wrap(state, x);
    return best_value(f, x);
}

void controller_filter_in(int mode, const double *state, int step, const double *wanted,
                          double slack, double *input)
{
    const struct field *f = field_at(FILTER_FIELDS, mode, step);
    const double *starts[STARTS] = {0};
    double x[STATES], asked[INPUTS], aim[INPUTS], least = INFINITY;
    wrap(state, x);
    copy_input(wanted, asked);
    const double enough = best_value(f, x) - larger(slack, 0) - ROUNDING;

    for (int i = 0; i < INPUTS; i++)
        aim[i] = minimum(maximum(asked[i], LOWEST_INPUT[i]), HIGHEST_INPUT[i]);
    if (is_good(f, x, aim, enough)) {
        copy_input(aim, input);
        return;
    }
    const int count = nearest_good(f, x, asked, enough, starts);
    if (count == 0) /* The wanted input is not finite. */
        copy_input(best_input(field_at(POLICY_FIELDS, mode, step), x), input);
    for (int start = 0; start < count; start++) {
        double good[INPUTS];
        copy_input(starts[start], good);
        approach(f, x, aim, enough, good);
        if (start == 0 || squared_distance(good, asked) < least) {
            least = squared_distance(good, asked);
            copy_input(good, input);
        }
    }
}

#if CONTROLLER_MODES > 1

/* The step of the latest call, and the run's modes before and after that step's state. */
static int latest_step, latest_before, latest_after;

static int mode_before(int step)
{
    return step <= 0 ? 0 : step == latest_step ? latest_before : latest_after;
}

/* Reads the state into the memory. A run that is over keeps its last mode. */
static int follow(const double *state, int step)
{
    const int before = mode_before(step), after = controller_mode(before, state, step);
    latest_step = step;
    latest_before = before;
    latest_after = after < 0 ? before : after;
    return latest_after;
}

#else
#define mode_before(step) 0
#define follow(state, step) 0
#endif

void controller_input(const double *state, int step, double *input)
{
    controller_input_in(follow(state, step), state, step, input);
}

double controller_value(const double *state, int step)
{
    return controller_value_in(controller_mode(mode_before(step), state, step), state, step);
}

void controller_filter(const double *state, int step, const double *wanted, double slack,
                       double *input)
{
    controller_filter_in(follow(state, step), state, step, wanted, slack, input);
}
