-- Service settings (RFC 3903). An empty list marks a user who has logged off by PUBLISH.
CREATE TABLE publications (user_id TEXT PRIMARY KEY, settings TEXT NOT NULL) STRICT, WITHOUT ROWID;
