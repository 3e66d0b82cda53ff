"""When a run is over, and with what status.

A smooth run is judged by `second_order`, and one with kinks by `certificate`. All else is shared.
"""
