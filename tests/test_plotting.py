import pytest
import torch

from tests.helpers import smooth
from torch_pyramid import PseudoReversePyramid, plotting


def test_plots_show_the_data(tmp_path):
    x = smooth("pose", 100)
    pyramid = PseudoReversePyramid("pose", levels=3)(x)
    assert len(plotting.plot_details(pyramid, path=tmp_path / "details.png").axes) == 6
    assert (tmp_path / "details.png").read_bytes().startswith(b"\x89PNG")
    assert (
        len(plotting.plot_frames(x, "pose", path=tmp_path / "frames.svg").axes[0].collections) == 3
    )
    assert len(plotting.plot_reverse("least_squares", [0.5, 1]).axes[1].lines) == 2
    moved = x + torch.tensor([0.5, 0, 0, 0, 0, 0, 0])
    figure = plotting.plot_error({r"$\broken$": moved}, x, "pose", path=tmp_path / "error.png")
    assert figure.axes[1].lines[0].get_ydata() == pytest.approx(0.5)
    with pytest.raises(ValueError, match="one sequence"):
        plotting.plot_frames(x[None], "pose")
