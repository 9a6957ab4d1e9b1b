/* Where dx/dt = rate(x, u) leads in the given time, by the classical fourth-order method. */
static void runge_kutta(void (*rate)(const double *, const double *, double *), double time,
                        int steps, const double *x, const double *u, double *y)
{
    const double h = time / steps;
    double k1[CONTROLLER_STATES], k2[CONTROLLER_STATES], k3[CONTROLLER_STATES];
    double k4[CONTROLLER_STATES], at[CONTROLLER_STATES];
    for (int i = 0; i < CONTROLLER_STATES; i++)
        y[i] = x[i];
    for (int step = 0; step < steps; step++) {
        rate(y, u, k1);
        for (int i = 0; i < CONTROLLER_STATES; i++)
            at[i] = y[i] + h / 2 * k1[i];
        rate(at, u, k2);
        for (int i = 0; i < CONTROLLER_STATES; i++)
            at[i] = y[i] + h / 2 * k2[i];
        rate(at, u, k3);
        for (int i = 0; i < CONTROLLER_STATES; i++)
            at[i] = y[i] + h * k3[i];
        rate(at, u, k4);
        for (int i = 0; i < CONTROLLER_STATES; i++)
            y[i] += h / 6 * (k1[i] + k4[i] + 2 * (k2[i] + k3[i]));
    }
}
