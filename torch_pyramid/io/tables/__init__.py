"""Text tables: TUM, KITTI, EuRoC, OpenSim, and logs with or without names for their columns.

One rule holds: a reading is accepted only if nothing in the file speaks against it. Otherwise an
error or a warning names the doubt, and the option that settles it.
"""
