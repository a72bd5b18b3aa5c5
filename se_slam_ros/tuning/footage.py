"""What is recognised in the images themselves: several views in one, and footage that misleads the estimator."""

from typing import NamedTuple


class Views(NamedTuple):
    min_contrast: float = 12.0  # grey levels of standard deviation: less is a blank picture, which tells nothing
    corners: int = 16  # corners: of one half, that are looked for in the other
    min_twins: int = 5  # corners: chance finds one or two
    min_likeness: float = 0.8  # of a correlation: two eyes see a patch nearly alike
    min_lead: float = 0.08  # of a correlation: a corner of a repeated pattern has a twin, but rivals too
    max_disparity: float = 0.25  # of a view's width: no rig is made for nearer things
    max_misalignment: float = 0.06  # of a view's height: a pair need not be rectified
    max_surround: float = 0.25  # of the circles' grey level: the surround of a fisheye's circle has only flare
    max_seam: float = 0.5  # of the difference between columns 45° apart: neighbours differ by much less
    max_pole: float = 0.5  # of a typical row's roughness: a pole is one point, spread over the width


class Light(NamedTuple):
    min_looks: int = 12  # frames: that are looked at in a short run
    max_period: int = 24  # frames: from one look to the next in a long run, which bounds the time
    min_share: float = 1 / 3  # of the looks: the map outlasts a moment of bad light
    min_streak: int = 5  # looks: in a row, which are more than a moment in a run of any length
    blank: float = 6.0  # grey levels of contrast: with less, as under a lens cap, tracking stops and no harm is done
    dark_brightness: float = 64.0  # grey levels: a bright image of little contrast is a bare wall
    dark_contrast: float = 32.0  # grey levels: with less, an encoder rounds the edges away with the noise
    min_signal: float = 18.0  # contrast over noise at half the size: the error is 0.5 cm at 26, and 6 cm at 11
    min_band_step: float = 0.1  # of the brightness, within two rows of 120: softer bands make no edges
    min_band_edges: int = 4  # edges: a horizon or black bars also cross the whole image


class Background(NamedTuple):
    min_cornerness: float = 0.002  # least eigenvalue of the structure tensor: a line or a blank stays in any motion
    max_change: float = 0.25  # of a tile's contrast: above noise, and below what a shift by one pixel does
    still: float = 0.9  # of the images: in which a still tile is as in the first, though a hand may cross it
    moving: float = 0.5  # of the images: at most, in which a moving one is
    min_still: float = 1 / 3  # of the tiles that have corners: the tracker itself ignores a smaller still part
    min_around: float = 0.75  # of those at the border: if more are still, they are no robot's body
    min_still_around: float = 0.1  # of all, if so: fewer are a caption on a black surround
    min_moving: float = 0.05  # of the tiles that have corners: less is a camera at rest
    min_images: int = 6  # images: fewer may all be of a rest


class Dissolve(NamedTuple):
    interval: float = 0.06  # s: at least, between the images that are looked at, which bounds the time
    longest: float = 2.1  # s: over more, the optical flow drifts
    max_misfit: float = 0.3  # of the dip's depth: a dip of another shape is not worth the optical flow
    max_variance: float = 0.85  # of the ends', in the middle: an even mix of unrelated pictures has half
    patience: int = 3  # images: for which a better fit of the same dip is awaited
    min_step_likeness: float = 0.55  # of a correlation: less from one image to the next is a cut or blur
    max_end_likeness: float = 0.2  # of a correlation: with more, the first picture is still there
    min_overlap: float = 0.4  # of the first image: less is a strip that perspective has changed anyway


class Zoom(NamedTuple):
    max_priors: int = 32  # priors: whose residuals are looked at, spread over the run, which bounds the time
    witnesses: int = 2  # priors: one alone may have followed a thing that moves
    patience: int = 3  # priors: of those that fit worst, that may show no zoom in a row
    max_residual: float = 0.87  # of that with one focal length: it is 0.4 to 0.85 in a zoom, and else over 0.9
    promising: float = 0.72  # of the map's own residual: only then is the second adjustment worth its time
    min_change: float = 0.03  # of the focal length: less is a lens's breathing as it focuses
    certain: float = 3.0  # sigmas: by which the focal length must be off, once a quick look has doubted it
    sigma: float = 0.3  # of the focal length: wide enough to leave it to the images


class NoPose(NamedTuple):
    enough: float = 0.9  # of the frames: if fewer have a pose, a cause is looked for
    few: float = 0.5  # of the frames: if fewer have a pose, the run says so even with no cause
    kept: int = 24  # steps from one image to the next: bounds the memory and the time
    min_visible: float = 0.1  # of the image: a mask that leaves less is likely inverted
    min_contrast: float = 12.0  # grey levels: less gives no edges
    min_edgepoints: int = 200  # edgepoints: of a frame, which a start needs
    min_change: float = 0.01  # of the pixels: fewer differ by noise
    min_frames: int = 8  # frames: fewer seldom have parallax
    min_faulty: float = 1 / 3  # of the steps: a start needs several good ones in a row
    min_corners: int = 50  # corners: of an image that is sharp and has outlines
    min_matches: int = 15  # corners: fewer match by chance
    max_shift: float = 0.08  # of the width, in one step: beyond the reach of the coarsest edges
    min_planar: float = 0.93  # of the matches: one homography explains as many if there is no parallax
