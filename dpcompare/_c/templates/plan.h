/*
 * Writes the input to apply at this state and step. It is always an allowed one.
 *
 * Steps count from 0. Step 0 starts a new run: it calls controller_plan, and the later steps follow
 * that plan. So serve one run at a time, from one thread.
 */
void controller_input(const double *state, int step, double *input);

/*
 * Plans a run from this start. Returns 1 if the run is proved to succeed with a probability of at
 * least CONTROLLER_BETA, and else 0: the plan is then the best that was found. This is far slower
 * than a step, but a second call with the same start costs nothing, so it may be made ahead.
 */
int controller_plan(const double *start);
