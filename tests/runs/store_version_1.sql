-- A store of version 1. Every later release has to open it, so it is never edited.
PRAGMA application_id = 1398035019;
PRAGMA user_version = 1;
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE files (
    id INTEGER PRIMARY KEY, path BLOB NOT NULL UNIQUE, name TEXT NOT NULL,
    size INTEGER NOT NULL, mtime_ns INTEGER NOT NULL, wcs_mtime_ns INTEGER NOT NULL,
    fingerprint TEXT
);
CREATE INDEX files_by_name ON files (name);
CREATE INDEX files_by_fingerprint ON files (fingerprint);
CREATE TABLE frames (
    id INTEGER PRIMARY KEY, file INTEGER NOT NULL REFERENCES files ON DELETE CASCADE,
    hdu INTEGER NOT NULL, plane INTEGER NOT NULL,
    status TEXT NOT NULL CHECK (status IN ('pending', 'ok', 'failed', 'skipped')),
    record TEXT NOT NULL DEFAULT '{}', UNIQUE (file, hdu, plane)
);
CREATE TABLE streaks (
    frame INTEGER NOT NULL REFERENCES frames ON DELETE CASCADE,
    rank INTEGER NOT NULL, record TEXT NOT NULL, PRIMARY KEY (frame, rank)
);
CREATE TABLE rejected (
    frame INTEGER NOT NULL REFERENCES frames ON DELETE CASCADE,
    rank INTEGER NOT NULL, record TEXT NOT NULL, PRIMARY KEY (frame, rank)
);
CREATE TABLE views (
    frame INTEGER NOT NULL REFERENCES frames ON DELETE CASCADE,
    name TEXT NOT NULL, data BLOB NOT NULL, PRIMARY KEY (frame, name)
);

INSERT INTO meta VALUES
    ('version', '0.1.0'),
    ('settings', '{"clutter.fwhm": null, "search.false_alarms": 1e-06, "run.neighbours": 0}');
INSERT INTO files VALUES
    (1, CAST('/night/old.fits' AS BLOB), '/night/old.fits', 77760, 1740866400000000000, 0,
     '6f1ed002ab5595859014ebf0951522d9'),
    (2, CAST('/night/cut.fits' AS BLOB), '/night/cut.fits', 0, 1740866420000000000, 0, NULL);
INSERT INTO frames VALUES
    (1, 1, 0, 0, 'ok',
     '{"n_streaks":1,"sky":1000.1,"noise":10.0,"fwhm":3.0,"limiting_snr":6.4,"seconds":0.01,
       "n_stars":0,"flags":"assumed_fwhm","time_mid":"2025-03-01T22:00:05.000000",
       "time_keys":"DATE-OBS","exposure":10.0,"n_neighbours":0,"version":"0.1.0"}'),
    (2, 1, 1, 0, 'pending', '{}'),
    (3, 2, 0, 0, 'failed', '{"message":"the file is empty"}');
INSERT INTO streaks VALUES
    (1, 0, '{"id":1,"x0":20.0,"y0":15.0,"x1":100.25,"y1":110.0,"along0_err":0.3,"along1_err":0.3,
             "cross_err":0.03,"length":124.4,"angle":49.8,"fwhm":3.0,"snr":60.0,"flux":14000.0,
             "flux_err":240.0,"bow":0.0,"time_mid":"2025-03-01T22:00:05.000000","exposure":10.0}');
INSERT INTO rejected VALUES
    (1, 0, '{"x0":5.0,"y0":90.0,"x1":15.0,"y1":99.0,"fwhm":1.1,"snr":30.0,"reason":"cosmic_ray"}');
INSERT INTO views VALUES (1, '0.jpg', X'FFD8');
