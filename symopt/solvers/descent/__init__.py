"""Descent: a direction picks d, a step rule picks t, and the move is x + t·d."""
