"""Objects that no one frame shows to be moving, found from their even motion through a series.

Each frame becomes a `layers.Layer`. `stack.build_stack` lays the layers on one grid and subtracts
what does not move, and `search.find_movers` searches the result. These words are used throughout:

- A *motion* is a hypothesis: x and y at time 0, and then the velocity, on the stack's grid.
- A *mover* is a motion that has been accepted. It is a *dot* if it does not trail in one exposure.
- A *piece* is what a motion draws in one frame. A *window* is any line whose light is averaged.
- A piece's *gain* is the SNR that an object of unit brightness would have there.
- A sample's *cover* is its weight: the share of the filter that lies on data that can be trusted.
- A *speck* is a spot of light in one frame only, such as a cosmic ray.
- A *control* repeats a measurement where there is no object, to show what its SNR is worth.
"""
