"""The light kit's budget, its driver in ngspice, and its pictures: `python -m board.light_kit`."""
