-- A fault that has lasted. `loop` is empty for an outage, which has no `assessment`.
-- `news` is what people have yet to be told, and "worse" is measured from `peak_severity` and `told_band`.
CREATE TABLE alerts (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    loop TEXT NOT NULL,
    diagnosis TEXT NOT NULL,
    title TEXT NOT NULL,
    summary TEXT NOT NULL,
    action TEXT NOT NULL,
    severity REAL NOT NULL,
    assessment TEXT,
    since REAL NOT NULL,
    opened_at REAL NOT NULL,
    closed_at REAL,
    outcome TEXT,
    acknowledged_at REAL,
    acknowledged_by TEXT,
    shelved_until REAL,
    shelf_reason TEXT,
    news TEXT,
    told_to TEXT NOT NULL,
    peak_severity REAL NOT NULL,
    told_band REAL
);
CREATE UNIQUE INDEX one_open_alert ON alerts (loop) WHERE closed_at IS NULL;
CREATE INDEX alerts_of_loop ON alerts (loop, id);

-- The evidence for opening or closing a loop's alert, as a Watch in JSON. A quiet loop has no row.
CREATE TABLE alert_watches (
    loop TEXT PRIMARY KEY,
    watch TEXT NOT NULL
) WITHOUT ROWID;
