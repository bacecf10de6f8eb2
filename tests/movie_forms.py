"""One movie, saved in every supported form."""

import h5py
import hdf5plugin
import imagecodecs
import numpy as np
import scipy.io
import tifffile


def movie_forms(frames, folder):
    """Save uint16 (time, rows, columns) `frames` under `folder`; yield (label, path, layout)."""
    for label, (name, save, layout) in FORMS.items():
        path = folder / label / name
        path.parent.mkdir(parents=True)
        save(path, frames)
        shape = {"shape": list(frames.shape[1:])} if "dtype" in layout else {}
        yield label, path, layout | shape


def tiff(arrange=lambda frames: frames, axes=None, **options):
    options.setdefault("photometric", "minisblack")
    if axes:
        options["metadata"] = {"axes": axes}
    return lambda path, frames: tifffile.imwrite(path, arrange(frames), **options)


def appended(length):
    def save(path, frames):
        for start in range(0, len(frames), length):
            tiff(np.squeeze, append=True)(path, frames[start : start + length])

    return save


def ome_positions(path, frames):
    with tifffile.TiffWriter(path, ome=True) as writer:
        for movie in (frames // 2, frames):
            writer.write(movie, photometric="minisblack", metadata={"axes": "TYX"})


def sequence(name, save, length=1):
    def save_all(folder, frames):
        folder.mkdir()
        for litter in (".DS_Store", "Thumbs.db", "notes.txt", "._" + name.format(1)):
            (folder / litter).write_bytes(b"litter")
        for number, start in enumerate(range(0, len(frames), length), 1):
            save(folder / name.format(number), frames[start : start + length])

    return save_all


def png(path, frames):
    path.write_bytes(imagecodecs.png_encode(np.ascontiguousarray(frames[0])))


def hdf5(name, arrange=lambda frames: frames, **options):
    def save(path, frames):
        with h5py.File(path, "w") as file:
            file.create_dataset(name, data=arrange(frames), **options)
            file["times"] = np.arange(len(frames))

    return save


def numbered_hdf5(path, frames):
    with h5py.File(path, "w") as file:
        for number, frame in enumerate(frames):
            file[str(number)] = frame


def refeyn(keyframes):
    """Wrapped differences, and whole copies of the frames that `keyframes(n_frames)` lists."""

    def save(path, frames):
        differences = np.concatenate([frames[:1], np.diff(frames, axis=0)])
        with h5py.File(path, "w") as file:
            file.create_dataset("movie/frame", data=differences, **hdf5plugin.Zstd())
            file["movie/keyframe"] = frames[list(keyframes(len(frames)))]

    return save


def matlab_hdf5(**options):
    def save(path, frames):
        with h5py.File(path, "w", userblock_size=512) as file:
            file.create_dataset("movie", data=time_last(frames).T, **options)
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")

    return save


def matlab(path, frames):
    scipy.io.savemat(path, {"movie": time_last(frames), "gain": 2.0}, do_compression=True)


def npy(arrange):
    return lambda path, frames: np.save(path, arrange(frames))


def raw(dtype, header=b""):
    return lambda path, frames: path.write_bytes(header + frames.astype(dtype).tobytes())


def time_last(frames):
    return np.ascontiguousarray(frames.transpose(1, 2, 0))


def two_channels(frames):
    return np.stack([frames // 2, frames], axis=1)


def rgb(frames):
    return np.stack([frames] * 3, axis=-1)


camera = hdf5("images", time_last, chunks=(64, 64, 100), maxshape=(None,) * 3, compression="gzip")
TYX, YXT = {"axes": "TYX"}, {"axes": "YXT"}

FORMS = {
    "tiff": ("café [1] µ.tif", tiff(), {}),
    "tiff-bare": ("a.TIFF", tiff(metadata=None), {}),
    "tiff-big-endian": ("a.tif", tiff(byteorder=">"), {}),
    "bigtiff": ("a.btf", tiff(bigtiff=True), {}),
    "tiff-lzw": ("a.tif", tiff(compression="lzw"), {}),
    "tiff-deflate-tiled": ("a.tif", tiff(compression="zlib", tile=(16, 16)), {}),
    "tiff-packbits": ("a.tif", tiff(compression="packbits", metadata=None), {}),
    "tiff-float": ("a.tif", tiff(np.float32), {}),
    "tiff-32-bit": ("a.tif", tiff(np.uint32), {}),
    "tiff-rgb": ("a.tif", tiff(rgb, photometric="rgb"), {}),
    "tiff-appended": ("a.tif", appended(1), {}),
    "tiff-appended-stacks": ("a.tif", appended(5), {}),
    "tiff-4d": ("a.tif", tiff(two_channels), {"axes": "TCYX", "channel": 1}),
    "imagej": ("a.tif", tiff(axes="TYX", imagej=True, byteorder=">"), {}),
    "imagej-slices": ("a.tif", tiff(axes="ZYX", imagej=True), {}),
    "imagej-one-entry": ("a.tif", tiff(axes="TYX", imagej=True, truncate=True), {}),
    "imagej-channels": ("a.tif", tiff(two_channels, "TCYX", imagej=True), {"channel": 1}),
    "ome": ("a.ome.tif", tiff(axes="TYX", compression="zlib"), {}),
    "ome-positions": ("a.ome.tif", ome_positions, {"position": 1}),
    "tiff-sequence": ("run [2]", sequence("f{}.tif", tiff()), {}),
    "tiff-stack-sequence": ("run", sequence("part{}.tif", tiff(), 5), {}),
    "png-sequence": ("run", sequence("f{:04}.png", png), {}),
    "png-rgb-sequence": ("run", sequence("{}.png", lambda p, frames: png(p, rgb(frames))), {}),
    "camera": ("a.h5", camera, {}),
    "camera-uncompressed": ("a.h5", numbered_hdf5, {}),
    "hdf5": ("a.hdf5", hdf5("run/data"), TYX),
    "hdf5-time-last": ("a.h5", hdf5("data", time_last), YXT),
    "hdf5-channels": (
        "a.h5",
        hdf5("data", two_channels, compression="lzf"),
        {"array": "data", "axes": "TCYX", "channel": 1},
    ),
    "refeyn": ("a.mp", hdf5("frame"), {}),
    "refeyn-differences": ("a.mp", refeyn(lambda n: [*range(0, n - 1, 5), n - 1]), {}),
    "refeyn-one-keyframe": ("a.mp", refeyn(lambda n: [n - 1]), {}),
    "npy": ("a.npy", npy(np.asarray), TYX),
    "npy-fortran": ("a.npy", npy(np.asfortranarray), TYX),
    "npy-time-last": ("a.npy", npy(time_last), YXT),
    "npy-transposed": ("a.npy", npy(lambda frames: frames.mT.copy()), TYX | {"transpose": True}),
    "mat": ("a.mat", matlab, YXT),
    "mat-7.3": ("a.mat", matlab_hdf5(compression="gzip"), YXT),
    "mat-7.3-uncompressed": ("a.mat", matlab_hdf5(), YXT),
    "raw": ("a.raw", raw("<u2"), {"dtype": "uint16"}),
    "bin": ("a.bin", raw(">u2", b"header!"), {"dtype": ">u2", "header_bytes": 7}),
}
