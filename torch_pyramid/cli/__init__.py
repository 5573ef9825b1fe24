"""The `torch-pyramid` command. Only `main` loads before the arguments are parsed."""
