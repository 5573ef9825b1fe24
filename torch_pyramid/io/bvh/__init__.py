"""BVH motion capture: any rotation order for each joint, and position channels on any joint.

The libraries for it rebuild the hierarchy when they write, and name no line when they fail.
Here the text is kept, and only the numbers that changed are written anew.
"""
