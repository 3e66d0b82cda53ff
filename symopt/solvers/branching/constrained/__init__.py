"""Branch and bound under constraints, after IbexOpt (Trombettoni and others, 2011).

Row 0 is the objective, and the constraints' rows follow. A linear programme only suggests weights
for the rows; what follows from them is worked out in intervals (Neumaier and Shcherbina, 2004).
"""
