"""Silence Lightning's advice where it does not apply."""

import logging
import warnings

_NOT_APPLICABLE = (
    ".*does not have many workers.*",  # examples are cheap, and the cores are busy training
    ".*smaller than the logging interval.*",
    ".*LeafSpec.*",
    ".*`tensorboardX` has been removed.*",
    ".*dirpath has changed.*",
    ".*exists and is not empty.*",  # a resumed run writes beside its checkpoint
    ".*resuming from a checkpoint that ended.*",  # the examples go on where they stopped
)


def hush_lightning() -> None:
    """For the command line; the library itself leaves logging and warnings alone."""
    logging.getLogger("lightning.pytorch.utilities.rank_zero").setLevel(logging.WARNING)
    for message in _NOT_APPLICABLE:
        warnings.filterwarnings("ignore", message=message)
