-- The same indexes. For NOT IN, SQLite builds a table of the words anew for every row that is written.

DROP INDEX outline;
DROP INDEX outline_by_group;
CREATE INDEX outline ON group_events (serial)
  WHERE event <> 'invited' AND event <> 'joined' AND event <> 'did-not-join' AND event <> 'left'
    AND event <> 'removed' AND event <> 'alerted' AND event <> 'no-longer-alerted';
CREATE INDEX outline_by_group ON group_events (group_id)
  WHERE event <> 'invited' AND event <> 'joined' AND event <> 'did-not-join' AND event <> 'left'
    AND event <> 'removed' AND event <> 'alerted' AND event <> 'no-longer-alerted';
