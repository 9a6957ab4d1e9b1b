/*
 * The memory is a filter's belief, which begins with its estimate, and then the inputs that the
 * actuator holds. It is kept as it was before and after the latest step, which may be asked again.
 */
static double memory_before[BELIEF + HELD], memory_after[BELIEF + HELD];
static int remembered_step = -1;

static void copy_entries(const double *from, double *to, int count)
{
    for (int i = 0; i < count; i++)
        to[i] = from[i];
}

/* The law's state: the plant's, and then the inputs that a memory holds. */
static void lift(const double *state, const double *memory, double *whole)
{
    copy_entries(state, whole, CONTROLLER_STATES);
    copy_entries(memory + BELIEF, whole + CONTROLLER_STATES, HELD);
}

#if BELIEF

static double stated_start[CONTROLLER_STATES];

void controller_start(const double *start)
{
    copy_entries(start, stated_start, CONTROLLER_STATES);
}

/* Updates the belief. A filter that has broken down keeps its last one. */
static void believe(void (*update)(const double *, const double *, double *), const double *given)
{
    double belief[BELIEF];
    update(memory_after, given, belief);
    for (int i = 0; i < BELIEF; i++)
        if (!isfinite(belief[i]))
            return;
    copy_entries(belief, memory_after, BELIEF);
}

#elif !defined(CONTROLLER_LAW_MODES)

int controller_plan(const double *start)
{
    double whole[STATES];
    lift(start, FIRST_MEMORY, whole);
    return controller_law_plan(whole);
}

#endif

void controller_input(const double *seen, int step, double *input)
{
    /* The input that acts now, and then what the actuator holds next. */
    double whole[STATES], acting[INPUTS + HELD];
    const int is_new = step <= 0 || remembered_step < 0;
    if (is_new || step != remembered_step)
        copy_entries(is_new ? FIRST_MEMORY : memory_after, memory_before, BELIEF + HELD);
    remembered_step = step < 0 ? 0 : step;
#if BELIEF
    if (is_new)
        copy_entries(stated_start, memory_before, CONTROLLER_STATES);
    copy_entries(memory_before, memory_after, BELIEF);
    believe(CORRECT, seen);
    seen = memory_after;
#endif

#if BELIEF && defined(CONTROLLER_LAW_PLANS)
    /* The plan is that of the stated start, whatever the first outputs say. */
    lift(stated_start, FIRST_MEMORY, whole);
    if (is_new)
        (void)controller_law_plan(whole);
    lift(seen, memory_before, whole);
    controller_law_follow(chosen_plan, whole, step, acting);
#else
    lift(seen, memory_before, whole);
    controller_law_input(whole, step, acting);
#endif

#if HELD
    copy_entries(acting, input, INPUTS);
    ACT(memory_before + BELIEF, input, acting);
    copy_entries(acting + INPUTS, memory_after + BELIEF, HELD);
#endif
    copy_entries(acting + HELD, input, INPUTS);
#if BELIEF
    believe(predictions[within(step, PREDICTIONS)], acting);
#endif
}
