//! The application's say on the bodies that the agent takes without asking it.

use std::fmt::Debug;

use crate::{Common, Part, Reply, Settings, content::SDP};

/// Judges each body part of a response, and of a request inside a dialog. The request is refused;
/// the response loses its body.
pub trait PartCheck: Debug + Send + Sync {
    /// The refusal of a part that must go no further.
    fn check(&self, part: &Part) -> Result<(), Reply>;
}

impl Settings {
    /// A body that cannot be taken apart is for its reader to refuse.
    pub(crate) fn check_parts(&self, message: &Common) -> Result<(), Reply> {
        match &self.part_check {
            Some(judge)
                if !message.body().is_empty() && message.get("Content-Type") != Some(SDP) =>
            {
                message.parts().unwrap_or_default().iter().try_for_each(|part| judge.check(part))
            }
            _ => Ok(()),
        }
    }
}
