"""What every package uses: arrays, windows of pixels, and the error that users read."""
