"""Images of more than 8 bits, in whatever range, as 8 bits."""

import cv2
import numpy as np

MIN_CONTRAST = 64  # grey levels that dropping the low bits must leave
HEADROOM = 1.25  # of a stretched range, so that it need not move with each frame
FORGETTING = 0.98  # of the widest range so far, with each frame


class Levels:
    """Keep one for a stream, so that its brightness is steady and a dark frame is not brightened.

    A camera of 10 to 16 bits loses its low bits. A narrow range, such as a thermal camera's, is stretched.
    """

    def __init__(self) -> None:
        self._bits, self._widest = 10, 0.0
        self._black: float | None = None  # once it stretches

    def to_8_bits(self, image: np.ndarray) -> np.ndarray:
        if image.dtype == np.uint8:
            return image
        sample = image[:: 1 + len(image) // 128, :: 1 + image.shape[1] // 128]
        sample = sample[np.isfinite(sample)].astype(float)
        low, high = np.percentile(sample, (0.2, 99.8)) if sample.size else (0.0, 0.0)  # without dead and hot pixels
        self._widest = max(high - low, FORGETTING * self._widest)
        if image.dtype == np.uint16 and self._black is None:
            needed = int(image.max()).bit_length()
            self._bits = max(self._bits, needed + needed % 2)
            if not 0 < self._widest < MIN_CONTRAST << (self._bits - 8):
                return (image >> (self._bits - 8)).astype(np.uint8)
        span = max(HEADROOM * self._widest, 1e-20 if image.dtype.kind == "f" else 255.0)
        black = (low + high - span) / 2 if self._black is None else self._black
        self._black = min(max(black, high - span), low)
        stretched = np.nan_to_num((image.astype(float) - self._black) * (255 / span))
        return cv2.convertScaleAbs(np.clip(stretched, 0, 255))
