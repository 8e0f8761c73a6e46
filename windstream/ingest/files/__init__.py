"""Files as people save them, to checked readings and weather.

`unpacking` and `formats` turn a path into sheets of cells. `header`, `layout` and `timing` work out what the columns
mean, `rows` checks their values, and `placing` puts them on the grid. `readings` joins these up.
"""

from windstream.ingest.files.options import CoarseRowsError, FileOptions
from windstream.ingest.files.readings import ReadingFiles, read_frame, turbines_in_files, turbines_in_frame
from windstream.ingest.files.report import FileReport
from windstream.ingest.files.unpacking import Source, held
from windstream.ingest.files.weather import read_weather

__all__ = [
    "CoarseRowsError",
    "FileOptions",
    "FileReport",
    "ReadingFiles",
    "Source",
    "held",
    "read_frame",
    "read_weather",
    "turbines_in_files",
    "turbines_in_frame",
]
