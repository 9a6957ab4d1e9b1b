/* Where dx/dt = rate(x, u) leads in the given time, by the classical fourth-order method. */
static void runge_kutta(void (*rate)(const double *, const double *, double *), double time,
                        int steps, const double *x, const double *u, double *y)
{
    const double h = time / steps;
    double k1[STATES], k2[STATES], k3[STATES], k4[STATES], at[STATES];
    for (int i = 0; i < STATES; i++)
        y[i] = x[i];
    for (int step = 0; step < steps; step++) {
        rate(y, u, k1);
        for (int i = 0; i < STATES; i++)
            at[i] = y[i] + h / 2 * k1[i];
        rate(at, u, k2);
        for (int i = 0; i < STATES; i++)
            at[i] = y[i] + h / 2 * k2[i];
        rate(at, u, k3);
        for (int i = 0; i < STATES; i++)
            at[i] = y[i] + h * k3[i];
        rate(at, u, k4);
        for (int i = 0; i < STATES; i++)
            y[i] += h / 6 * (k1[i] + k4[i] + 2 * (k2[i] + k3[i]));
    }
}
