"""What a user gets from a file: its frames, and its warnings."""

from iscat_bayes import load_movie


def read_all(source, **layout):
    movie = load_movie(source, **layout)
    return movie.read(range(movie.n_frames))


def notes(source, **layout):
    return " ".join(load_movie(source, **layout).notes)
