"""Matplotlib's own font, cut down once so that each PDF need not do it again.

A PDF embeds only the glyphs that it uses. Picking them out of the 6,000 of DejaVu Sans, with its
tables for every script, takes longer than drawing the figure.
"""

import atexit
from functools import cache
from pathlib import Path
from shutil import rmtree
from tempfile import mkdtemp

from fontTools import subset
from matplotlib import get_data_path
from matplotlib.font_manager import FontEntry, fontManager

WHOLE, CUT = "DejaVu Sans", "DejaVu Sans for iscat-bayes"
CHARACTERS = "".join(map(chr, range(32, 127))) + "°±²³µ·Δθλπφ\N{MINUS SIGN}"


@cache
def font_families() -> tuple[str, str]:
    """The cut font, and the whole one for any other character, as in a dataset's name.

    Both are DejaVuSans inside a PDF, so that an editor finds the installed font.
    """
    # Without GSUB there are no ligatures, so text stays letters. `kern` repeats what GPOS says.
    options = subset.Options(legacy_kern=True, glyph_names=True, notdef_outline=True)
    options.drop_tables += ["FFTM", "GDEF", "GPOS", "GSUB", "MATH"]
    subsetter = subset.Subsetter(options)
    subsetter.populate(text=CHARACTERS)
    path = Path(mkdtemp(prefix="iscat-bayes-"), "DejaVuSans.ttf")
    atexit.register(rmtree, path.parent, ignore_errors=True)
    with subset.load_font(Path(get_data_path(), "fonts", "ttf", path.name), options) as font:
        subsetter.subset(font)
        font.save(path)
    fontManager.ttflist.append(FontEntry(fname=str(path), name=CUT, size="scalable"))
    return CUT, WHOLE
