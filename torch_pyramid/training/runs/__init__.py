"""Runs from YAML: LightningCLI, and what a checkpoint needs to resume alone."""
