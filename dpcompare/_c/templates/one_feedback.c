/* A list is its backoffs and nothing else. */
#define LENGTH COUNT
static double by_boole[COUNT], group_worths[GROUP_COUNT];
static int corners[GROUP_COUNT];

/*
 * A cheap list of backoffs whose chances of failure add up to no more than the risk. The constraints
 * of a group come DEFICITS[c] deviations nearer than FAR, for the share COSTS[c] of the risk each.
 */
static void share_risk(void)
{
    double price = 0, spent = 0;
    memset(group_worths, 0, sizeof group_worths);
    for (long i = 0; i < COUNT; i++) {
        group_worths[GROUPS[i]] += duals[i] * DEVIATIONS[i];
        price += duals[i] * DEVIATIONS[i] / STEEPEST;
    }
    for (int done = 0; done < COSTING_ROUNDS; done++) {
        spent = 0;
        for (long group = 0; group < GROUP_COUNT; group++) {
            int c = 0;
            while (c + 1 < CORNERS
                   && price * GROUP_SIZES[group] * (COSTS[c + 1] - COSTS[c])
                          < group_worths[group] * (DEFICITS[c + 1] - DEFICITS[c]))
                c++;
            corners[group] = c;
            spent += COSTS[c] * GROUP_SIZES[group];
        }
        price *= smaller(larger(spent, 1 / MOST_COST_CHANGE), MOST_COST_CHANGE);
    }
    /* Where the risk is overspent, every group takes that much less of it. */
    for (long i = 0; i < COUNT; i++) {
        int c = corners[GROUPS[i]];
        const double taken = COSTS[c] / larger(spent, 1);
        while (c > 0 && taken <= COSTS[c - 1])
            c--;
        double deficit = DEFICITS[c];
        if (c > 0)
            deficit -= (COSTS[c] - taken) / (COSTS[c] - COSTS[c - 1]) * (deficit - DEFICITS[c - 1]);
        by_boole[i] = (FAR - deficit) * DEVIATIONS[i];
    }
}

/* The list that costs the plan least. */
static void find_cheapest(double *list)
{
    copy_cheapest(list);
    share_risk();
    if (dot(duals, by_boole, 1, COUNT) < dot(duals, list, 1, COUNT))
        memcpy(list, by_boole, sizeof by_boole);
}

/* All plans have the same gains. */
static int find_gains(double (*plan)[SIZE], const double *list)
{
    (void)plan;
    (void)list;
    return 1;
}
