"""The format of the database, as the steps that lead to it. A step that has been released is never edited."""

APPLICATION_ID = int.from_bytes(b"wind")

MIGRATIONS: tuple[tuple[str, ...], ...] = (
    (
        "CREATE TABLE marks (name TEXT PRIMARY KEY, value) WITHOUT ROWID",
        "CREATE TABLE turbines (number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE)",
        """CREATE TABLE readings (
            start INTEGER, turbine INTEGER, seconds INTEGER, delivered INTEGER NOT NULL,
            power_kw REAL, wind_speed REAL, wind_direction REAL, available REAL, power_limit_kw REAL,
            PRIMARY KEY (start, turbine, seconds)) WITHOUT ROWID""",
        """CREATE TABLE samples (
            turbine TEXT, signal TEXT, time REAL, value REAL, hold_seconds REAL NOT NULL, span_seconds REAL NOT NULL,
            PRIMARY KEY (turbine, signal, time)) WITHOUT ROWID""",
        "CREATE TABLE aliases (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID",
        """CREATE TABLE limits (
            series TEXT, start REAL, known INTEGER, until REAL NOT NULL, limit_kw REAL,
            PRIMARY KEY (series, start, known)) WITHOUT ROWID""",
        """CREATE TABLE weather (
            issued REAL, site TEXT, valid REAL, u REAL, v REAL, PRIMARY KEY (issued, site, valid)) WITHOUT ROWID""",
        "CREATE TABLE layouts (number INTEGER PRIMARY KEY, description TEXT NOT NULL UNIQUE)",
        "CREATE TABLE forecasts (issued INTEGER PRIMARY KEY, layout INTEGER NOT NULL, numbers BLOB NOT NULL)",
        "CREATE TABLE journal (position INTEGER PRIMARY KEY AUTOINCREMENT, kind TEXT NOT NULL, facts TEXT, rows BLOB)",
        """CREATE TABLE snapshots (
            number INTEGER PRIMARY KEY AUTOINCREMENT, file TEXT NOT NULL, position INTEGER NOT NULL,
            sha256 TEXT NOT NULL)""",
    ),
)
"""The statements that take format `n` to format `n + 1`. Times are seconds since 1970, in UTC."""
