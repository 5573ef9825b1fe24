"""Which axis of a tensor is time, and which holds its channels."""

from torch import Tensor


def resolved_time_axis(time_axis: int | None, rank: int, point_rank: int) -> int:
    """The axis that is time, counted from the front, in a tensor with `rank` axes."""
    last = rank - point_rank - 1
    if time_axis is None:
        return last
    time = time_axis + rank if time_axis < 0 else time_axis
    if time < 0 or time > last:
        raise ValueError(
            f"time_axis={time_axis} does not fit a tensor with {rank} axes, of which the last "
            f"{point_rank} hold a point"
        )
    return time


def channels_last(x: Tensor, channel_axis: int | None) -> Tensor:
    if channel_axis is None:
        return x
    if not -x.dim() <= channel_axis < x.dim():
        raise ValueError(f"channel_axis={channel_axis} does not fit a tensor with {x.dim()} axes")
    return x.movedim(channel_axis, -1)


def channels_back(x: Tensor, channel_axis: int | None) -> Tensor:
    return x if channel_axis is None else x.movedim(-1, channel_axis).contiguous()


def time_beside_channels(time_axis: int | None, channel_axis: int | None, rank: int) -> int | None:
    """Where `time_axis` is once the channels are last."""
    if time_axis is None or channel_axis is None:
        return time_axis
    time, channel = resolved_time_axis(time_axis, rank, 0), channel_axis % rank
    if time == channel:
        raise ValueError(f"time_axis={time_axis} and channel_axis={channel_axis} are the same axis")
    return time - int(time > channel)
