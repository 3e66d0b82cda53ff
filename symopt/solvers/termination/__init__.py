"""When a run is over, and with what status.

A smooth run ends by `second_order`, and one with kinks by `certificate`. Both stand on `criteria`,
`noise`, `scales`, `runaway` and a search for a lower point.
"""
