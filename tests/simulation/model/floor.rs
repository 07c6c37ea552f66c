//! No more talkers than allowed. A turn lasts from a grant to the last speech that is forwarded
//! under it, and turns must not overlap.

use std::collections::BTreeMap;

use super::{Broken, Promise, Verdict};
use crate::setting::Host;

/// A system and the RTP port that it has for a call.
type Call = (Host, u16);

#[derive(Default)]
pub(super) struct Floors {
    turns: BTreeMap<Call, Vec<Turn>>,
    /// Counts grants and packets, and so orders them.
    moment: u64,
}

struct Turn {
    talker: Host,
    granted: u64,
    last_heard: u64,
    /// Known once the talker is heard.
    group: Option<String>,
}

impl Floors {
    pub(super) fn granted(&mut self, call: Call, talker: Host) {
        self.moment += 1;
        let turn = Turn { talker, granted: self.moment, last_heard: self.moment, group: None };
        self.turns.entry(call).or_default().push(turn);
    }

    pub(super) fn spoke(&mut self, call: Call, talker: Host, group: &str) -> Verdict {
        self.moment += 1;
        let (moment, turn) = (self.moment, self.turn_of(call, talker, group)?);
        turn.last_heard = moment;
        turn.group.get_or_insert_with(|| group.into());
        Ok(())
    }

    pub(super) fn check_granted(&mut self, call: Call, talker: Host, group: &str) -> Verdict {
        self.turn_of(call, talker, group).map(drop)
    }

    /// Turns overlap most at the start of one of them.
    pub(super) fn check(&self, max_talkers: usize) -> Verdict {
        for turns in self.turns.values() {
            for moment in turns.iter().map(|turn| turn.granted) {
                let open = turns.iter().filter(|it| (it.granted..=it.last_heard).contains(&moment));
                if open.clone().count() > max_talkers {
                    let group = open.clone().find_map(|turn| turn.group.as_deref());
                    let broken = Broken::new(Promise::Media, "too many talk at once");
                    return Err(
                        open.fold(broken.about(group.unwrap()), |it, turn| it.of(turn.talker))
                    );
                }
            }
        }
        Ok(())
    }

    fn turn_of(&mut self, call: Call, talker: Host, group: &str) -> Result<&mut Turn, Broken> {
        let turn = self.turns.entry(call).or_default().iter_mut().rfind(|it| it.talker == talker);
        turn.ok_or_else(|| {
            Broken::new(Promise::Media, "someone is heard without a grant").about(group).of(talker)
        })
    }
}
