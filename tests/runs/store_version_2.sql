-- What version 2 added to store_version_1.sql, with a verdict on its streak.
PRAGMA user_version = 2;
CREATE TABLE events (id INTEGER PRIMARY KEY, line TEXT NOT NULL, tries INTEGER NOT NULL DEFAULT 0);
CREATE TABLE points (frame INTEGER NOT NULL REFERENCES frames ON DELETE CASCADE, rank INTEGER NOT
    NULL, record TEXT NOT NULL, PRIMARY KEY (frame, rank));
CREATE TABLE stale (frame INTEGER NOT NULL REFERENCES frames ON DELETE CASCADE, level INTEGER NOT
    NULL, PRIMARY KEY (frame));
CREATE TABLE stars (frame INTEGER NOT NULL REFERENCES frames ON DELETE CASCADE, data BLOB NOT NULL,
    PRIMARY KEY (frame));
CREATE TABLE told_alarms (identity TEXT PRIMARY KEY);
CREATE TABLE verdicts ( id INTEGER PRIMARY KEY, path BLOB NOT NULL, fingerprint TEXT, time_mid TEXT,
    hdu INTEGER NOT NULL, plane INTEGER NOT NULL, is_true INTEGER NOT NULL, lines TEXT NOT NULL );
CREATE INDEX verdicts_by_path ON verdicts (path);
CREATE INDEX verdicts_by_fingerprint ON verdicts (fingerprint);
INSERT INTO verdicts
    SELECT 1, path, fingerprint, '2025-03-01T22:00:05.000000', 0, 0, 0, '[[20.0, 15.0, 100.25, 110.0]]'
    FROM files WHERE id = 1;
