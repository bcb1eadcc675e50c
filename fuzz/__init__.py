"""Fuzz targets for atheris. From the root of the repository: `python -m fuzz.reader SECONDS`, and likewise `factory`."""
