"""The demo: a short program that uses the package from end to end."""
