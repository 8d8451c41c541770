"""The history's tables. A change to them needs a new version and a migration from the old."""

VERSION = 1
APPLICATION_ID = 0x42574152

# Each table's key, then its other columns.
TABLES = {
    "state": ("name TEXT", "value TEXT NOT NULL"),
    "events": (
        "seq INTEGER",
        "time REAL NOT NULL, at REAL NOT NULL, event TEXT NOT NULL, fault_id TEXT NOT NULL,"
        " unit TEXT NOT NULL, kind TEXT NOT NULL, status TEXT NOT NULL, body TEXT NOT NULL",
    ),
    "faults": (
        "id TEXT",
        "first_seq INTEGER NOT NULL, detected_at REAL NOT NULL, ended_at REAL,"
        " unit TEXT NOT NULL, kind TEXT NOT NULL, status TEXT NOT NULL, body TEXT NOT NULL",
    ),
    # The names of a frame's values, as JSON: {"channels": […], "units": […]}.
    "layouts": ("id TEXT", "names TEXT NOT NULL"),
    # Little-endian arrays: samples and unit times are float64, estimates float32.
    "frames": (
        "number INTEGER",
        "time REAL NOT NULL, layout TEXT NOT NULL, statistics TEXT NOT NULL,"
        " samples BLOB NOT NULL, unit_times BLOB NOT NULL, estimates BLOB NOT NULL",
    ),
    "clips": ("fault_id TEXT", "first INTEGER NOT NULL, last INTEGER NOT NULL"),
}
_INDEXES = [("events", "fault_id"), ("events", "time"), ("faults", "first_seq"), ("faults", "status")]


def key_of(table: str) -> str:
    return TABLES[table][0].split()[0]


def creation(schema: str) -> str:
    statements = [
        *(
            f"CREATE TABLE {schema}.{name} ({key} PRIMARY KEY, {rest})"
            for name, (key, rest) in TABLES.items()
        ),
        *(f"CREATE INDEX {schema}.{table}_by_{column} ON {table} ({column})" for table, column in _INDEXES),
        f"PRAGMA {schema}.application_id = {APPLICATION_ID}",
        f"PRAGMA {schema}.user_version = {VERSION}",
    ]
    return ";".join(["BEGIN", *statements, "COMMIT"])
