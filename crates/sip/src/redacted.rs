//! `Debug` for what holds a message's headers or body, and so perhaps a token or a payload.

use std::fmt::{Debug, Formatter, Result};

use crate::{Common, Content, Head, Part, Transmit};

impl Debug for Head {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        f.debug_struct("Head").finish_non_exhaustive()
    }
}

impl Debug for Common {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        (f.debug_struct("Common").field("call_id", &self.call_id()))
            .field("cseq", &self.get("CSeq"))
            .field("body_length", &self.body().len())
            .finish_non_exhaustive()
    }
}

impl Debug for Part {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        (f.debug_struct("Part").field("media_type", &self.media_type))
            .field("length", &self.body.len())
            .finish_non_exhaustive()
    }
}

impl Debug for Content {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        f.debug_struct("Content").field("size", &self.size()).finish_non_exhaustive()
    }
}

impl Debug for Transmit {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        (f.debug_struct("Transmit").field("flow", &self.flow).field("dial", &self.dial))
            .field("length", &self.bytes.len())
            .finish_non_exhaustive()
    }
}
