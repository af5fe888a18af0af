-- The remedies compared for a sticky valve, as a Comparison in JSON, with the band that it had then.
-- `made_at`, `band` and `comparison` are empty where no try has yet given one.
CREATE TABLE remedies (
    loop TEXT PRIMARY KEY,
    tried_at REAL NOT NULL,
    made_at REAL,
    band REAL,
    comparison TEXT
);
