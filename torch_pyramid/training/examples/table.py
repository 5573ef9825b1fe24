"""Every share and range by which training examples are drawn."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from torch_pyramid.filters.laurent import Array


@dataclass(frozen=True)
class Recipe:
    """`MotionData` describes the fields."""

    mode: str
    window: int
    joints: int | None
    noise: tuple[float, float]
    realistic: float
    varied: float
    outliers: float
    dropouts: float
    augment: bool
    ambiguous: float


Shape = tuple[int, ...]


class Share:
    """Each is a share of the examples that it could apply to."""

    # Motion
    reversed = 0.5
    quickened = (0.58, 0.2, 0.17, 0.05)  # by 1, 2, 3 and 4, under white noise
    key_frames = 0.12
    short = 0.1
    jumps, jumps_under_white_noise = 0.06, 0.15
    point_with_inertia = 0.45
    fewer_axes, noise_on_the_same_axes, noise_on_the_same_hinge = 0.2, 0.7, 0.2
    half_a_pose_at_rest, locked_joints = 0.03, 0.4
    # Noise
    clean = 0.06
    half_a_pose_spared, spared_wholly = 0.15, 0.3
    white_with_spikes, white_with_runs = 0.4, 0.4
    flips = 0.25
    drift, drift_of_poses, drift_with_gyroscope = 0.14, 0.27, 0.5
    realistic_with_runs, runs_far_off, runs_that_scatter = 0.45, 0.25, 0.65
    one_colour = 0.4
    colours = (0.15, 0.45, 0.4)  # white, quick and slow
    unequal_axes, changing_size, bad_spell = 0.8, 0.7, 0.2
    # Of `varied` examples, those with a logger's habit. The others have rough motion.
    with_artefact, with_artefact_and_rough = 0.36, 0.55
    habits = (0.33, 0.42, 0.17, 0.08)  # rounded, held, frozen, interpolated
    rounded_without_noise, dithered, rounded_angles = 0.5, 0.25, 0.7
    frozen_then_resumed = 0.5
    roughness = (0.46, 0.13, 0.14, 0.14, 0.1, 0.03, 0)  # thinned, and then `rough.KINDS`
    roughness_of_points = (0.32, 0.09, 0.18, 0.07, 0.05, 0.05, 0.24)
    rough_position = (0.9, 0.08, 0.08, 0.1, 0.1, 0)  # of poses, for each of `rough.KINDS`
    rough_from_rest = 0.35
    between_two_places, rests_that_fidget, rough_with_heavy_noise = 0.4, 0.5, 0.6
    rough_and_clean, rough_with_white_noise, rough_with_runs = 0.08, 0.5, 0.1
    # Of `ambiguous` examples
    wandering_error, vibration_of_angles = 0.4, 0.2
    shake, shake_with_jerks, quick_moves, quick_to_and_fro = 0.85, 0.3, 0.33, 0.2
    dropped_frames, drops_with_stamps = 0.3, 0.55


class Range:
    """Most are drawn evenly on a logarithmic scale. Sizes are in degrees and centimetres."""

    # Motion
    rate_hz, thinned_hz = (20, 200), (6, 40)
    key_frame_stride, key_frame_spread = (1, 4), (0.2, 0.9)
    short_samples = (16, 100)
    inertia_seconds = (0.03, 0.15)
    jump = (0.1, 1)  # in radians and metres
    dropout_samples, scattered_dropouts = (1, 26), (0.01, 0.4)
    locked = (0.1, 0.7)  # of the joints
    # Noise
    position_per_angle = (0.4, 8)  # a degree moves what is far away by more
    joint_factor = (0.6, 1.6)
    spared_factor = (0.002, 0.3)
    spike_factor, white_run_factor, run_factor = (8, 30), (20, 50), (10, 100)
    far_off = (20, 60)
    white_run_share, run_share = (0.5, 4), (0.2, 20)  # in units of `outliers`
    most_runs, most_runs_in_points = 0.4, 0.1
    run_samples, run_scatter = (2, 40), (0.02, 0.7)
    flip_radians, flip_samples = (0.8, 3.6), (1, 20)  # what is beyond π is a half turn
    quick_correlation, slow_forgetting = (0.3, 0.9), (0.005, 0.1)
    axis_factor = (1 / 8, 1)
    size_forgetting, size_spread, size_flicker = (0.003, 0.05), (0.1, 0.8), (0, 0.5)
    drift_forgetting, drift_spread, drift_flicker = (0.01, 0.3), (0.2, 1.0), (0.3, 1.1)
    drift_step_correlation = (-0.4, 0.6)
    spell_samples, spell_factor = (5, 60), (2, 14)
    most_noise_per_spread = 0.4  # of points, whose coloured noise could as well be motion
    # Rough motion
    light_noise_per_roughness, heavy_noise_per_roughness = (0.03, 0.5), (0.5, 4)
    fidget_samples = (0.8, 5)
    jerk_forgetting, jerk_spread = (0.01, 0.25), (0, 1.2)
    wander_correlation, wander_step = (0.35, 0.95), (0.02, 3)
    rest_samples, move_samples, move = (3, 50), (0.4, 3), (1, 30)
    scatter_about_two_places = (0.05, 0.5)
    bump_samples, bump_spacing, bump, lead_in = (3, 25), (1.5, 10), (3, 50), (0, 0.25)
    period_samples, swing = (3.8, 20), (0.05, 35)
    # Loggers
    grain_per_step, noise_per_grain, dither_per_grain = (0.3, 30), (0.03, 1), (0.002, 0.08)
    coarsest_grain = 5
    held_times, interpolated_times = (1.3, 10), (1.5, 8)
    frozen_share = (0.1, 0.85)
    # Ambiguity. Sizes compare the mean steps of two things.
    error_per_motion, vibration_per_motion = (0.2, 6), (0.5, 30)
    shake_per_noise, move_per_noise, blur = (0.07, 3), (0.25, 2.5), (0, 0.35)
    vibration_frequency, vibration_damping = (0.03, 0.45), (0.05, 0.75)  # in cycles per sample
    most_vibration = 0.05  # radians a sample; a wider swing is a tap or a wave
    stamped_drops, unstamped_drops = (0.03, 0.7), (0.005, 0.05)  # for each sample


class LiveShare:
    """Of the quantities that a live filter trains on, in any mode."""

    jump, lone_outlier, wrong_spell, swarm, swarm_with_losses = 0.3, 0.6, 0.3, 0.1, 0.6
    long_loss, patchy, bad_stamps, bad_start, bad_edges = 0.1, 0.05, 0.05, 0.08, 0.4


class LiveRange:
    """Sizes are in the noisy quantity's mean steps."""

    jump, lone_outlier, wrong_answer, swarm = (3, 600), (5, 1000), (20, 600), (1, 40)
    spell_samples, longest_loss, slow_forgetting = (1, 120), 80, (0.005, 0.05)


def happens(random: Generator, share: float) -> bool:
    return random.random() < share


def one_of(random: Generator, shares: tuple[float, ...]) -> int:
    return int(random.choice(len(shares), p=shares))


def between(random: Generator, ends: tuple[float, float]) -> float:
    """Evenly on a logarithmic scale."""
    return float(many_between(random, ends, ()))


def many_between(random: Generator, ends: tuple[float, float], shape: Shape) -> Array:
    return np.exp(random.uniform(math.log(ends[0]), math.log(ends[1]), shape))
