-- For reading history: the lines of a group's record that are not about one member, and a sender's messages.

CREATE INDEX outline ON group_events (serial)
  WHERE event NOT IN ('invited', 'joined', 'did-not-join', 'left', 'removed', 'alerted', 'no-longer-alerted');
CREATE INDEX outline_by_group ON group_events (group_id)
  WHERE event NOT IN ('invited', 'joined', 'did-not-join', 'left', 'removed', 'alerted', 'no-longer-alerted');
CREATE INDEX messages_by_sender ON messages (sender);
