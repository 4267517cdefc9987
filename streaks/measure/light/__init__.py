"""The light of streaks, pixel by pixel: what a mask covers and what cleaning subtracts.

A *strip* is the straightened rectangle of pixels along a streak, and a *cut* is one line of pixels
across it. A *lane* is one ridge of light in a strip: an aircraft or a train of satellites draws
several. A lane's *gain* is its light in each cut, over that of its mean profile. A *strobe* is a
row of flashes beside the lanes. A *trail* is all the lanes and strobes that are measured together.
"""
