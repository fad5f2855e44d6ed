"""A field through time, as a GIF."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image

from tricusp.results.frames import count_frames, read_frame
from tricusp.results.pictures.subject import Subject

_MOST_FRAMES = 41
_SECONDS = 5


def draw_animation(
    film: Callable[[Sequence[Subject]], Iterable[np.ndarray]],
    folder: Path,
    name: str,
    units: Mapping[str, str],
    view: str,
    path: Path,
) -> None:
    count = count_frames(folder)
    subjects = []
    for number in range(0, count, -(-count // _MOST_FRAMES)):
        subject = Subject.of(read_frame(folder, number, [name]), name, units, view, False)
        subjects.append(replace(subject, values=subject.values.astype(np.float32), vectors=None))
    shots = [Image.fromarray(shot) for shot in film(subjects)]
    # The colour bar holds every colour, so one frame's palette serves all.
    palette = shots[len(shots) // 2].quantize(255, Image.Quantize.MEDIANCUT)
    first, *others = (shot.quantize(palette=palette, dither=Image.Dither.NONE) for shot in shots)
    pause = min(1000 * _SECONDS / len(shots), 400)
    first.save(path, save_all=True, append_images=others, duration=pause, loop=0, optimize=False)
