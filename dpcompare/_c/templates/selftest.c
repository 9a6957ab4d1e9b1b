#include "controller.h"

#define ROW(...) static const double row[] = {__VA_ARGS__}
/* A row has the arguments of a call, and then the inputs that it must give. */
#define EXPECT(call, ...)                                                              \
    do {                                                                               \
        ROW(__VA_ARGS__);                                                              \
        double input[CONTROLLER_INPUTS];                                               \
        call;                                                                          \
        failures += differs(input, row + sizeof row / sizeof *row - CONTROLLER_INPUTS); \
    } while (0)
#define INPUT(step, ...) EXPECT(controller_input(row, step, input), __VA_ARGS__)
#define HOLD(...) EXPECT(controller_hold(row, input), __VA_ARGS__)
#define START(...) do { ROW(__VA_ARGS__); controller_start(row); } while (0)
#define PLAN(proved, ...) do { ROW(__VA_ARGS__); failures += controller_plan(row) != proved; } while (0)

/* Whether an input is further from the expected one than rounding can explain. */
static int differs(const double *input, const double *expected)
{
    ROW(TOLERANCES);
    for (int i = 0; i < CONTROLLER_INPUTS; i++)
        if (!(input[i] - expected[i] <= row[i] && expected[i] - input[i] <= row[i]))
            return 1;
    return 0;
}

int controller_selftest(void)
{
    int failures = 0;
    (void)differs;
    CALLS
    return failures;
}

#ifdef CONTROLLER_SELFTEST_MAIN
#include <stdio.h>

int main(void)
{
    const int failures = controller_selftest();
    printf("%d of %d checks failed\n", failures, CONTROLLER_SELFTEST_CHECKS);
    return failures > 0;
}
#endif
