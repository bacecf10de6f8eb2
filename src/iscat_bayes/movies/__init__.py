"""One lazy interface to every movie format. See docs/formats.md."""

from iscat_bayes.movies.layout import Layout
from iscat_bayes.movies.movie import Movie
from iscat_bayes.movies.opening import open_movie

__all__ = ["Layout", "Movie", "open_movie"]
