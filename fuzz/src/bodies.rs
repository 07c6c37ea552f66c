//! The XML bodies and MCData's binary messages.

use bytes::Bytes;
use muster_bodies::{
    AliasDocument, BodyError, Bundle, ConferenceInfo, DataMessage, Info, LocationInfo, PocSettings,
    ResourceList, Service,
};

use crate::assert_one_line;

/// Whatever any parser accepts is written as a body that it accepts again, and writes the same.
pub fn xml(input: &[u8]) -> bool {
    let mut accepted = rewrites(input, PocSettings::parse, PocSettings::write)
        | rewrites(input, Bundle::parse, Bundle::write);
    for service in Service::ALL {
        macro_rules! of_service {
            ($($kind:ident),*) => {$(
                accepted |= rewrites(input, |body| $kind::parse(service, body), |it| it.write(service));
            )*};
        }
        of_service!(Info, LocationInfo, ConferenceInfo, AliasDocument);
        accepted |= rewrites(input, ResourceList::parse, |list| list.write(service));
    }
    accepted
}

/// A message that is accepted reads back the same once it is written.
pub fn mcdata(input: &[u8]) -> bool {
    let message = DataMessage::parse(&Bytes::copy_from_slice(input));
    let Ok(message) = message.inspect_err(|error| assert_one_line(error)) else { return false };
    assert_eq!(DataMessage::parse(&message.write().unwrap()), Ok(message));
    true
}

/// The first writing may normalise, so it is compared with the second and not with the input.
fn rewrites<T>(
    input: &[u8],
    parse: impl Fn(&[u8]) -> Result<T, BodyError>,
    write: impl Fn(&T) -> Bytes,
) -> bool {
    let Ok(value) = parse(input).inspect_err(|error| assert_one_line(error)) else { return false };
    let written = write(&value);
    let again = parse(&written).unwrap_or_else(|error| panic!("{error}: {written:?}"));
    assert_eq!(write(&again), written);
    true
}
