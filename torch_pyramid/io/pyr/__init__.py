"""A whole recording as a .pyr file: its motion, and what is needed to write its format again."""
