"""The numbers that decide the route and the error bar. docs/accuracy.md lists them."""

# Shares of accuracy.tolerance.
SETTLED = 0.25  # a change below this needs no wider block and no third solve
FELT = 0.1  # a change above this is worth a closer look
LEAST = 0.05  # two solves that agree better may do so by chance
NEGLIGIBLE = 0.03  # an effect that is bounded by this needs no solve
RIVALS = 3  # a phase that comes this near to the hottest one gets a block too

SHARED = 0.25  # of a kindred value's change counts for a value, whose own can be small by chance
SLOWER = 0.75  # of a measured order: what it may still fall to on finer meshes
LEAST_ORDER = 0.4  # a lower one shows that the values have not begun to converge
DEVIATIONS = 2.0  # of a scatter, such as that of wall samples or the solver's noise, which hold 95 % of it
ABRUPT = 0.3  # of the span of temperatures, gained in one step
ELEMENTS_ACROSS = 2  # of a spot, and steps in a pulse, with fewer of which halving them tells little
STEPS_AROUND = 2  # on either side of a peak, among which it is sought
