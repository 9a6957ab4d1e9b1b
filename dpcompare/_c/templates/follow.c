static int chosen_plan;

/* How far a state lies from a path, on one axis. A periodic state takes the shorter way. */
static double offset_from(const double *path, const double *state, int i)
{
    const double offset = state[i] - path[i];
    return PERIODS[i] > 0 ? offset - PERIODS[i] * floor(offset / PERIODS[i] + 0.5) : offset;
}

void controller_follow(int plan, const double *state, int step, double *input)
{
    const long at = within(plan, CONTROLLER_PLANS) * CONTROLLER_STEPS + within(step, CONTROLLER_STEPS);
    double wanted[INPUTS];
    for (int j = 0; j < INPUTS; j++) {
        double change = 0;
        for (int i = 0; i < STATES; i++)
            change += GAINS[(at * INPUTS + j) * STATES + i] * offset_from(PATHS + at * STATES, state, i);
        /* A state that is not a number gets the plan's own input. */
        wanted[j] = FORWARD[at * INPUTS + j] + (isnan(change) ? 0 : change);
    }
    ALLOW(wanted, input);
}

int controller_plan(const double *start)
{
    double least = INFINITY;
    chosen_plan = 0;
    for (int plan = 0; plan < CONTROLLER_PLANS; plan++) {
        double distance = 0;
        for (int i = 0; i < STATES; i++) {
            const double *path = PATHS + (long)plan * CONTROLLER_STEPS * STATES;
            const double share = offset_from(path, start, i) / RANGES[i];
            distance += share * share;
        }
        if (distance < least) {
            least = distance;
            chosen_plan = plan;
        }
    }
    return least < 1e-14 && REACHES[chosen_plan];
}

void controller_input(const double *state, int step, double *input)
{
    if (step == 0)
        (void)controller_plan(state);
    controller_follow(chosen_plan, state, step, input);
}
