-- Times are milliseconds since 1970-01-01 UTC. Lists are JSON arrays.

CREATE TABLE system (domain TEXT NOT NULL) STRICT;

CREATE TABLE users (
  user_id TEXT PRIMARY KEY, impu TEXT NOT NULL, attributes TEXT NOT NULL, rights TEXT NOT NULL,
  floor_priority INTEGER NOT NULL, answer TEXT NOT NULL, aliases TEXT NOT NULL
) STRICT, WITHOUT ROWID;

CREATE TABLE bindings (user_id TEXT PRIMARY KEY, clients TEXT NOT NULL) STRICT, WITHOUT ROWID;

CREATE TABLE aliases (
  user_id TEXT, service TEXT, aliases TEXT NOT NULL, PRIMARY KEY (user_id, service)
) STRICT, WITHOUT ROWID;

CREATE TABLE points (
  user_id TEXT PRIMARY KEY, latitude_e9 INTEGER NOT NULL, longitude_e9 INTEGER NOT NULL,
  reported_at INTEGER NOT NULL
) STRICT, WITHOUT ROWID;

CREATE TABLE cells (
  user_id TEXT PRIMARY KEY, cell TEXT NOT NULL, reported_at INTEGER NOT NULL
) STRICT, WITHOUT ROWID;

CREATE TABLE dialogs (
  local_tag TEXT PRIMARY KEY, call_id TEXT NOT NULL, local_uri TEXT NOT NULL,
  remote_uri TEXT NOT NULL, remote_tag TEXT NOT NULL, target TEXT NOT NULL
) STRICT;

CREATE TABLE questions (
  group_id TEXT, partner TEXT, icsi TEXT NOT NULL, PRIMARY KEY (group_id, partner)
) STRICT, WITHOUT ROWID;

CREATE TABLE watches (
  group_id TEXT, partner TEXT, service TEXT, icsi TEXT NOT NULL, criteria TEXT NOT NULL,
  expires_at INTEGER NOT NULL, matches TEXT NOT NULL, untold TEXT,
  PRIMARY KEY (group_id, partner, service)
) STRICT;

CREATE TABLE live_groups (group_id TEXT PRIMARY KEY, service TEXT NOT NULL) STRICT, WITHOUT ROWID;

CREATE TABLE messages (
  message INTEGER PRIMARY KEY, origin TEXT NOT NULL, group_id TEXT NOT NULL, sender TEXT NOT NULL,
  conversation_id TEXT, message_id TEXT, digest BLOB, accepted_at INTEGER NOT NULL,
  keep_until INTEGER NOT NULL, takes_reports INTEGER NOT NULL, result_due INTEGER NOT NULL,
  questions TEXT NOT NULL
) STRICT;
CREATE INDEX messages_by_end ON messages (keep_until);

CREATE TABLE contents (
  message INTEGER PRIMARY KEY, icsi TEXT NOT NULL, resource_priority TEXT, parts TEXT NOT NULL,
  octets BLOB NOT NULL, must_report TEXT NOT NULL
) STRICT;

CREATE TABLE recipients (
  message INTEGER, user_id TEXT, alias TEXT, progress TEXT NOT NULL, cause TEXT,
  may_report INTEGER NOT NULL, reported TEXT NOT NULL, updated_at INTEGER NOT NULL,
  PRIMARY KEY (message, user_id)
) STRICT, WITHOUT ROWID;

CREATE TABLE reports (
  message INTEGER, user_id TEXT, disposition TEXT, reported_at INTEGER NOT NULL,
  PRIMARY KEY (message, user_id, disposition)
) STRICT, WITHOUT ROWID;

CREATE TABLE group_events (
  serial INTEGER PRIMARY KEY, happened_at INTEGER NOT NULL, group_id TEXT NOT NULL,
  service TEXT NOT NULL, event TEXT NOT NULL, user_id TEXT, cause TEXT NOT NULL
) STRICT;
CREATE INDEX group_events_by_group ON group_events (group_id);
CREATE INDEX group_events_by_time ON group_events (happened_at);
