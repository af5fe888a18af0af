-- Times are Unix seconds. An `assessment` column holds an Assessment as JSON.

-- Watermarks and other single values, as JSON.
CREATE TABLE meta (
    key TEXT PRIMARY KEY,
    value TEXT NOT NULL
) WITHOUT ROWID;

-- What is known of each loop now. `error` says why its last window could not be assessed.
CREATE TABLE loops (
    name TEXT PRIMARY KEY,
    at REAL NOT NULL,
    diagnosis TEXT NOT NULL,
    severity REAL NOT NULL,
    error TEXT,
    assessment TEXT NOT NULL,
    model TEXT,
    window_s REAL,
    window_until REAL
);

-- One row for each loop and window.
CREATE TABLE results (
    loop TEXT NOT NULL,
    at REAL NOT NULL,
    diagnosis TEXT NOT NULL,
    severity REAL NOT NULL,
    iae_index REAL,
    harris_index REAL,
    mean_absolute_error REAL,
    time_in_auto REAL,
    band REAL,
    period_s REAL,
    amplitude REAL,
    PRIMARY KEY (loop, at)
) WITHOUT ROWID;

-- A fault for as long as it lasts. `source` is the loop that it comes from, where that is another.
CREATE TABLE findings (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    loop TEXT NOT NULL,
    diagnosis TEXT NOT NULL,
    start REAL NOT NULL,
    end REAL NOT NULL,
    first_seen REAL NOT NULL,
    resolved_at REAL,
    severity REAL NOT NULL,
    source TEXT,
    assessment TEXT NOT NULL,
    UNIQUE (loop, start)
);
CREATE UNIQUE INDEX one_open_finding ON findings (loop) WHERE resolved_at IS NULL;

-- The last assessment made under each loop's settings, to compare with once they change.
CREATE TABLE tunings (
    loop TEXT PRIMARY KEY,
    assessment TEXT NOT NULL
);

-- A change of a controller's settings. `follow_up` is empty until the windows in `after` can tell its effect.
CREATE TABLE retunes (
    loop TEXT NOT NULL,
    noticed_at REAL NOT NULL,
    before TEXT NOT NULL,
    after TEXT NOT NULL,
    follow_up TEXT,
    PRIMARY KEY (loop, noticed_at)
);

-- Messages not yet delivered. A newer one replaces an older one with the same channel and key.
CREATE TABLE outbox (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    channel TEXT NOT NULL,
    key TEXT NOT NULL,
    payload TEXT NOT NULL,
    queued_at REAL NOT NULL,
    UNIQUE (channel, key)
);
CREATE INDEX outbox_in_order ON outbox (channel, id);
