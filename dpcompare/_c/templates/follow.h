/*
 * Writes the input to apply at this state and step. It is always an allowed one.
 *
 * Steps count from 0. Step 0 starts a new run: it calls controller_plan, and the later steps follow
 * that plan. So serve one run at a time, from one thread.
 */
void controller_input(const double *state, int step, double *input);

/*
 * Chooses the plan whose start is nearest. Returns 1 if this is that very start, and simulation has
 * shown the plan to succeed with a probability of at least CONTROLLER_BETA. Else it returns 0.
 */
int controller_plan(const double *start);

/* Like controller_input, for one of the plans 0 to CONTROLLER_PLANS - 1. It keeps no memory. */
void controller_follow(int plan, const double *state, int step, double *input);
