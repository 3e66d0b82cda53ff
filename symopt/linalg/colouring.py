"""Groups of columns that share no row, so that one product with a matrix reveals a whole group."""

from symopt.runtime import Indices, State


class Colouring(State):
    # A symmetric pattern, by rows.
    starts: Indices
    columns: Indices
    colours: Indices
    taken_for: Indices  # by colour, the last column that could not have it; starts at -1


def colour_greedily(colouring: Colouring) -> int:
    """Give each column the least colour that no earlier column within two steps has."""
    starts, columns = colouring.starts, colouring.columns
    colours, taken_for = colouring.colours, colouring.taken_for
    for j in range(len(colours)):
        for i in columns[starts[j] : starts[j + 1]]:
            for other in columns[starts[i] : starts[i + 1]]:
                if other < j:
                    taken_for[colours[other]] = j
        colour = 0
        while taken_for[colour] == j:
            colour += 1
        colours[j] = colour
    return 0
