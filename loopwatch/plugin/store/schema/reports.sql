-- The archive. `html` and `csv` are UTF-8, compressed with zlib.
CREATE TABLE reports (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    start REAL NOT NULL,
    end REAL NOT NULL,
    made_at REAL NOT NULL,
    scheduled INTEGER NOT NULL,
    headline TEXT NOT NULL,
    html BLOB NOT NULL,
    csv BLOB NOT NULL
);
