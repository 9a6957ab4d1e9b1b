/* What controller_mode returns for a run that is over. */
#define CONTROLLER_SUCCEEDED (-1)
#define CONTROLLER_FAILED (-2)

/*
 * Writes the input to apply at this state and step. It is always an allowed one.
 *
 * Steps count from 0. With more than one mode, the controller remembers how much of the task is
 * done: call this or controller_filter at every step of one run. Step 0 starts a new run.
 */
void controller_input(const double *state, int step, double *input);

/* An estimate of the probability that the controller succeeds from this state and step. */
double controller_value(const double *state, int step);

/*
 * Writes the allowed input nearest to `wanted` whose value is within `slack` of the best. A run
 * that is filtered at each of N steps gives up at most N * slack of its value. `wanted` and `input`
 * may be the same array.
 */
void controller_filter(const double *state, int step, const double *wanted, double slack,
                       double *input);

/*
 * The mode of a run after this state, or CONTROLLER_SUCCEEDED or CONTROLLER_FAILED, which then
 * stay. A run is in mode 0 before its first state.
 */
int controller_mode(int mode, const double *state, int step);

/* The first three again, for the mode that controller_mode gave. They remember nothing. */
void controller_input_in(int mode, const double *state, int step, double *input);
double controller_value_in(int mode, const double *state, int step);
void controller_filter_in(int mode, const double *state, int step, const double *wanted,
                          double slack, double *input);
