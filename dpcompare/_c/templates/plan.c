/*
 * The search for the plan with the most depth. It is an interior-point method, with a Riccati
 * recursion for each Newton step. Between steps, a cheaper list of backoffs may take over a slot.
 */
#define TOTAL (COUNT + SLOTS)
#define IS_CONSTANT(a) ((a) == 0 || (DEPTH <= (a) && (a) < KEPT))
static double slots[SLOTS][LENGTH], backoffs[LENGTH], best_backoffs[LENGTH];
static double slacks[TOTAL], centred[TOTAL];
static double run[STEPS + 1][SIZE], laws[STEPS][RANK + 1][SIZE], first_laws[SLOTS][SIZE];
static double cost[SIZE][SIZE], half[KEPT][SIZE];
/* The best plan so far, and the start that it is for. */
static double plan[STEPS + 1][SIZE], planned[STATES];
static int has_plan, is_proved;

/* Constraint i, as row . vector <= 0. The bounds on the shares come last, with the last step. */
static void fill_row(long i, double *row)
{
    if (i < COUNT) {
        const double *given = ROWS + i * (STATES + RANK);
        row[0] = slots[0][i] - LIMITS[i];
        memcpy(row + 1, given, STATES * sizeof *row);
        row[DEPTH] = 1;
        for (int slot = 1; slot < SLOTS; slot++)
            row[DEPTH + slot] = slots[slot][i] - slots[0][i];
        memcpy(row + KEPT, given + STATES, RANK * sizeof *row);
    } else {
        memset(row, 0, SIZE * sizeof *row);
        row[0] = -(i == COUNT);
        for (int slot = 1; slot < SLOTS; slot++)
            row[DEPTH + slot] = (i == COUNT) - (i == COUNT + slot);
    }
}

static long end_of(int step)
{
    return step < STEPS ? FIRSTS[step + 1] : TOTAL;
}

/* Entry b of a row over the next step's vector, once that is written in this step's. */
static double pulled(const double *row, long stride, int step, int b)
{
    const double *map = MAPS + (long)step * STATES * (STATES + RANK);
    const int column = b < DEPTH ? b - 1 : STATES + b - KEPT;
    double sum = IS_CONSTANT(b) ? row[b * stride] : 0;
    if (b == 0)
        sum += dot(DRIFTS + (long)step * STATES, row + stride, stride, STATES);
    for (int a = 0; a < STATES && !IS_CONSTANT(b); a++)
        sum += row[(1 + a) * stride] * map[a * (STATES + RANK) + column];
    return sum;
}

/* Chooses the last entry of the vector for the least cost, as `law` times those before it. */
static void eliminate(int last, double *law)
{
    for (int a = 0; a < last; a++) {
        law[a] = -cost[last][a] / (cost[last][last] + RIDGE);
        for (int b = 0; b <= a; b++)
            cost[a][b] += cost[last][a] * law[b];
    }
}

/* From the cost of the later steps to the cost from this one on. Only its lower half is kept. */
static void step_back(int step)
{
    if (step == STEPS) {
        memset(cost, 0, sizeof cost);
    } else {
        for (int a = 0; a < KEPT; a++)
            for (int b = 0; b < a; b++)
                cost[b][a] = cost[a][b];
        for (int a = 0; a < KEPT; a++)
            for (int b = 0; b < SIZE; b++)
                half[a][b] = pulled(cost[a], 1, step, b);
        for (int a = 0; a < SIZE; a++)
            for (int b = 0; b <= a; b++)
                cost[a][b] = pulled((const double *)half + b, SIZE, step, a);
    }
    for (long i = FIRSTS[step]; i < end_of(step); i++) {
        const double weight = duals[i] / slacks[i], slope = duals[i] + weight * centred[i];
        double row[SIZE];
        fill_row(i, row);
        for (int a = 1; a < SIZE; a++) {
            cost[a][0] += slope * row[a];
            for (int b = 0; b <= a && row[a] != 0; b++)
                cost[a][b] += weight * row[a] * row[b];
        }
    }
    for (int last = SIZE - 1; last >= KEPT && step < STEPS; last--)
        eliminate(last, laws[step][last - KEPT]);
}

/* One Newton step towards this duality gap. `run` is then the noise-free run that it aimed at. */
static void newton_step(double gap)
{
    for (long i = 0; i < TOTAL; i++)
        centred[i] = gap / TOTAL / duals[i];
    for (int step = STEPS; step >= 0; step--)
        step_back(step);
    cost[DEPTH][0] -= 1;
    for (int last = KEPT - 1; last >= DEPTH; last--)
        eliminate(last, first_laws[last - DEPTH]);
    for (int a = DEPTH; a < KEPT; a++)
        run[0][a] = dot(first_laws[a - DEPTH], run[0], 1, a);
    for (int step = 0; step < STEPS; step++) {
        for (int a = KEPT; a < SIZE; a++)
            run[step][a] = dot(laws[step][a - KEPT], run[step], 1, a);
        memcpy(run[step + 1], run[step], KEPT * sizeof(double));
        for (int a = 0; a < STATES; a++)
            run[step + 1][1 + a] = moved(step, a, run[step]) + DRIFTS[(long)step * STATES + a];
    }
    for (int step = 0; step <= STEPS; step++)
        for (long i = FIRSTS[step]; i < end_of(step); i++) {
            double row[SIZE];
            fill_row(i, row);
            const double slack = -dot(row, run[step], 1, SIZE);
            const double factor = 1 + (centred[i] - slack) / slacks[i];
            duals[i] *= smaller(larger(factor, LEAST_FACTOR), MOST_FACTOR);
            slacks[i] = larger(slack, LEAST_FACTOR * slacks[i]);
        }
}

/* The depth of `run`, with no trust in the search. Its shares are mended, and give `backoffs`. */
static double checked_depth(void)
{
    double shares[SLOTS] = {1}, total = 0, depth = INFINITY;
    for (int slot = 1; slot < SLOTS; slot++) {
        shares[slot] = run[0][DEPTH + slot];
        shares[0] -= shares[slot];
    }
    for (int slot = 0; slot < SLOTS; slot++)
        total += shares[slot] = larger(shares[slot], 0);
    for (long i = 0; i < LENGTH; i++)
        backoffs[i] = dot(shares, (const double *)slots + i, LENGTH, SLOTS) / total;
    for (int step = 0; step <= STEPS; step++)
        for (long i = FIRSTS[step]; i < FIRSTS[step + 1]; i++)
            depth = minimum(depth, LIMITS[i] - side(i, run[step]) - backoffs[i]);
    return depth;
}

/* If a list saves more than this, the two slots of least share become one to make way for it. */
static int bring_in_list(double saving)
{
    double *shares = slacks + COUNT;
    int least = shares[1] < shares[0], next = !least;
    find_cheapest(backoffs);
    const double price = dot(duals, backoffs, 1, COUNT) + saving;
    for (int slot = 0; slot < SLOTS; slot++) {
        if (!(price < dot(duals, slots[slot], 1, COUNT)))
            return 0;
        if (slot > 1 && shares[slot] < shares[next]) {
            next = shares[slot] < shares[least] ? least : slot;
            least = shares[slot] < shares[least] ? slot : least;
        }
    }
    shares[next] += shares[least];
    for (long i = 0; i < LENGTH; i++)
        slots[next][i] += shares[least] / shares[next] * (slots[least][i] - slots[next][i]);
    memcpy(slots[least], backoffs, sizeof backoffs);
    duals[COUNT + least] *= shares[least] / FIRST_SHARE;
    shares[least] = FIRST_SHARE;
    return 1;
}

int controller_plan(const double *start)
{
    if (has_plan && !memcmp(start, planned, sizeof planned))
        return is_proved;
    memcpy(planned, start, sizeof planned);
    memset(plan, 0, sizeof plan);
    run[0][0] = 1;
    for (int a = 0; a < STATES; a++)
        run[0][1 + a] = (start[a] - ORIGIN[a]) / UNITS[a];
    for (long i = 0; i < TOTAL; i++) {
        duals[i] = 1.0 / TOTAL;
        slacks[i] = 1;
    }
    find_cheapest(best_backoffs);
    for (int slot = 0; slot < SLOTS; slot++)
        memcpy(slots[slot], best_backoffs, sizeof best_backoffs);
    double best = -INFINITY;
    for (int done = 0; done < ROUNDS; done++) {
        newton_step(larger(CLOSING * dot(duals, slacks, 1, TOTAL), LEAST_GAP));
        const double depth = checked_depth(), gap = dot(duals, slacks, 1, TOTAL);
        if (depth > best) {
            best = depth;
            memcpy(plan, run, sizeof plan);
            memcpy(best_backoffs, backoffs, sizeof backoffs);
        }
        const double doubt = gap + fabs(run[0][DEPTH] - depth);
        if (!bring_in_list(LEAST_SAVING * gap) && doubt < CLOSE * fabs(depth) + 2 * LEAST_GAP)
            break;
    }
    has_plan = 1;
    is_proved = find_gains(plan, best_backoffs) && best >= MARGIN && IS_SAFE(start);
    /* Past this size, rounding could take more than the margin. */
    for (int step = 0; step <= STEPS; step++)
        for (int a = 1; a < SIZE; a++)
            is_proved = is_proved && (IS_CONSTANT(a) || fabs(plan[step][a]) <= LARGEST);
    return is_proved;
}

void controller_input(const double *state, int step, double *input)
{
    double error[STATES], wanted[RANK + 1] = {0}, excess = 1;
    step = (int)within(step, STEPS);
    if (step == 0)
        controller_plan(state);
    for (int a = 0; a < STATES; a++)
        error[a] = (state[a] - ORIGIN[a]) / UNITS[a] - plan[step][1 + a];
    for (int a = 0; a < RANK; a++) {
        const double *gain = GAINS + ((long)step * RANK + a) * STATES;
        const double asked = plan[step][KEPT + a] + dot(gain, error, 1, STATES);
        wanted[a] = isnan(asked) ? 0 : smaller(larger(asked, -VAST), VAST);
    }
    /* An input is pulled back towards the middle of a slanted set, and clipped to a box. */
    for (long face = 0; face < SLANTED_FACES; face++)
        excess = larger(dot(INPUT_FACES + face * RANK, wanted, 1, RANK), excess);
    for (int a = 0; a < INPUTS; a++) {
        const double entry = INPUT_CENTER[a] + dot(INPUT_AXES + a * RANK, wanted, 1, RANK) / excess;
        input[a] = smaller(larger(entry, INPUT_BOUNDS[a]), INPUT_BOUNDS[INPUTS + a]);
    }
}
