"""The .pyr file of a recording: its motion within bounds, and all else exactly.

docs/formats.md specifies it. `codec` codes the motion, and `io` reads and writes the recording.
"""
