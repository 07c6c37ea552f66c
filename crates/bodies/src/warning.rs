//! The numbered warnings (TS 24.379 §4.4, TS 24.282 §4.9), named by what they mean.

use crate::Service;

/// Rows read: name = SIP status, MCPTT number, MCData number, text, MCData text if it differs.
macro_rules! warnings {
    ($($(#[$doc:meta])* $name:ident = $status:literal, $mcptt:expr, $mcdata:expr, $($text:literal),+;)*) => {
        /// A warning, sent as `Warning: 399 host "<code> <text>"`.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub enum Warning {
            $($(#[$doc])* $name,)*
        }

        /// In the order of the variants.
        const TABLE: &[Row] = &[$(Row {
            warning: Warning::$name,
            status: $status,
            codes: [$mcptt, $mcdata],
            texts: &[$($text),+],
        }),*];
    };
}

warnings! {
    /// Local policy bars the request.
    FunctionNotAllowed = 403, Some(100), None, "function not allowed due to local policy";
    /// The access token is refused.
    AuthorisationFailed = 403, Some(101), Some(101), "service authorisation failed";
    /// The user is in as many calls as allowed.
    TooManyCalls = 486, Some(103), None, "maximum simultaneous MCPTT group calls reached";
    /// An invitation's Contact lacks `isfocus`.
    IsfocusNotAssigned = 403, Some(104), Some(104), "isfocus not assigned";
    /// A broadcast call has no conference events.
    SubscriptionInBroadcast = 480, Some(105), None,
        "subscription not allowed in a broadcast group call";
    /// The invitee refuses.
    Declined = 480, Some(110), Some(110), "user declined the call invitation";
    /// A notification comes from outside the group.
    NotInGroup = 403, None, Some(116), "user is not part of the MCData group";
    /// A running call has no room for another participant.
    CallFull = 486, Some(122), None, "too many participants";
    /// The request joined a call that was already running.
    SessionExists = 200, Some(123), None, "MCPTT session already exists";
    /// A subscription names no running session.
    NoSuchCall = 404, Some(137), Some(137), "the indicated group call does not exist";
    /// The user may not watch the participants.
    SubscriptionNotAllowed = 403, Some(138), Some(138),
        "subscription of conference events not allowed";
    /// An XML signature is wrong.
    IntegrityCheckFailed = 403, Some(139), None, "integrity protection check failed";
    /// XML content is encrypted with a key that we lack.
    CannotDecrypt = 403, Some(140), Some(140), "unable to decrypt XML content";
    /// The sender has no binding.
    UserUnknown = 404, Some(141), Some(141), "user unknown to the participating function";
    /// No controlling function can be chosen.
    NoControllingFunction = 404, Some(142), Some(142),
        "unable to determine the controlling function";
    /// Nobody holds the alias, or the one recipient is not named.
    CannotDetermineCalledParty = 403, Some(145), Some(145), "unable to determine called party";
    /// The invitee has published no settings.
    SettingsUnknown = 480, Some(146), None,
        "T-PF unable to determine the service settings for the called user";
    /// An INFO request with more about the outcome follows.
    InfoPending = 200, None, Some(149), "SIP INFO request pending";
    /// Indicators exclude each other.
    InvalidCombination = 403, Some(150), Some(150),
        "invalid combinations of data received in MIME body";
    /// The user is authorised at as many clients as allowed.
    TooManyAuthorisations = 486, Some(164), Some(228),
        "maximum number of service authorizations reached";
    /// A preconfigured group carries no calls.
    CallOnPreconfiguredGroup = 403, Some(167), None,
        "call is not allowed on the preconfigured group";
    /// This system refuses the interconnection.
    NotAuthorisedWithPartner = 403, Some(179), None,
        "service not authorized with the interconnected system";
    /// The other system refuses the interconnection.
    NotAuthorisedByPartner = 403, Some(180), None,
        "service not authorized by the interconnected system";
    /// The participating function's policy bars ad hoc groups. The MCData text is ours.
    AdhocBarred = 403, Some(184), Some(237),
        "user not authorised to make adhoc group calls",
        "user not authorised to make adhoc group data communications";
    /// The user may not start an ad hoc group.
    NotAuthorisedToInitiate = 403, Some(185), Some(238),
        "user not authorised to initiate the adhoc group call",
        "user not authorised to initiate the adhoc group data communication";
    /// The system has ad hoc groups turned off.
    AdhocNotSupported = 403, Some(186), Some(239),
        "the MCPTT system do not support adhoc group call",
        "the MCData system do not support adhoc group data communication";
    /// The list or the criteria give nobody to invite.
    CannotDetermineParticipants = 403, Some(187), Some(240),
        "can't determine the adhoc group participants";
    /// The user may not take part in an ad hoc group.
    NotAllowedToParticipate = 403, Some(188), Some(241),
        "user is not allowed to participate in adhoc group call",
        "user is not allowed to participate in adhoc group data communication";
    /// An ad hoc group would exceed its limit.
    TooManyParticipants = 403, Some(189), Some(242),
        "maximum number of allowed adhoc group participants exceeded";
    /// The user may not change the participants. The MCData text is ours.
    NotAuthorisedToModify = 403, Some(190), Some(243),
        "user is not authorised to initiate modify adhoc group call participants",
        "user is not authorised to modify adhoc group data communication participants";
    /// A location request names nobody.
    InvalidLocationTarget = 403, Some(192), Some(244),
        "invalid location request target client list";
    /// The user may not ask where others are.
    NotAuthorisedToRequestLocation = 403, Some(193), Some(245),
        "user not authorized to request location information";
    /// A request names no running ad hoc group. The MCData text is ours.
    UnknownAdhocGroup = 403, Some(195), Some(247), "can't determine the adhoc group";
    /// The user may not activate or deactivate the alias.
    NotAuthorisedToChangeAlias = 403, Some(201), None,
        "user not authorized to change the functional alias status";
    /// The info, signalling or payload part is absent.
    MissingBodies = 403, None, Some(199), "expected MIME bodies not in the request";
    /// The user may not send data.
    NotAuthorisedToTransmit = 403, None, Some(200), "user not authorised to transmit data";
    /// The message must go by the media plane.
    TooLargeForSignallingPlane = 403, None, Some(203),
        "message too large to send over signalling control plane";
    /// The request exceeds the group's limit for one request.
    TooMuchData = 403, None, Some(208),
        "user not authorised for MCData communications on this group identity due to exceeding the maximum amount of data that can be sent in a single request";
    /// A notification is about no known message.
    CannotCorrelate = 403, None, Some(216), "unable to correlate the disposition notification";
    /// The message exceeds the limit for short data.
    MessageTooLarge = 403, None, Some(217),
        "user not authorised for SDS communications on this group identity due to message size";
    /// The file exceeds the limit.
    FileTooLarge = 403, None, Some(219),
        "user not authorised for FD communications on this group identity due to file size";
    /// The invitee puts off a file.
    Deferred = 480, None, Some(231), "user deferred the call invitation";
    /// The recipient's server keeps the file for it.
    StoredForLater = 200, None, Some(232), "communication is stored for later delivery";
    /// The user may not declare an emergency.
    EmergencyNotAuthorised = 403, None, Some(233),
        "user not authorised to initiate emergency communication";
    /// The user may not declare imminent peril.
    ImminentPerilNotAuthorised = 403, None, Some(236),
        "user not authorised to initiate imminent peril communication";
}

impl Warning {
    /// The warning that a service means by a number.
    pub fn from_code(service: Service, code: u16) -> Option<Self> {
        // Some MCData procedures print the MCPTT numbers for these two.
        let service = if matches!(code, 188 | 189) { Service::Mcptt } else { service };
        TABLE.iter().map(|row| row.warning).find(|warning| warning.code(service) == Some(code))
    }

    /// The number, if the service has this warning.
    pub fn code(self, service: Service) -> Option<u16> {
        self.row().codes[service as usize]
    }

    /// The text that follows the number, if the service has this warning.
    pub fn text(self, service: Service) -> Option<&'static str> {
        let texts = self.row().texts;
        self.code(service).and(texts.get(service as usize).or(texts.first()).copied())
    }

    /// The status of the SIP response that carries it.
    pub fn status(self) -> u16 {
        self.row().status
    }

    fn row(self) -> &'static Row {
        &TABLE[self as usize]
    }
}

struct Row {
    warning: Warning,
    status: u16,
    codes: [Option<u16>; 2],
    texts: &'static [&'static str],
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Service::{Mcdata, Mcptt};

    #[test]
    fn each_number_has_one_meaning_in_its_service() {
        for (warning, service) in TABLE.iter().flat_map(|r| Service::ALL.map(|s| (r.warning, s))) {
            assert_eq!(warning.code(service).is_some(), warning.text(service).is_some());
            if let Some(code) = warning.code(service) {
                assert_eq!(Warning::from_code(service, code), Some(warning));
            }
        }
    }

    #[test]
    fn the_services_number_and_word_one_fault_differently() {
        let warning = Warning::AdhocNotSupported;
        assert_eq!((warning.code(Mcptt), warning.code(Mcdata)), (Some(186), Some(239)));
        assert!(warning.text(Mcptt).unwrap().contains("MCPTT"));
        assert!(warning.text(Mcdata).unwrap().contains("MCData"));
        assert_eq!((warning.status(), Warning::UserUnknown.status()), (403, 404));
        assert_eq!(Warning::MissingBodies.code(Mcptt), None);
    }

    #[test]
    fn mcdata_accepts_only_the_two_misprinted_mcptt_numbers() {
        assert_eq!(Warning::from_code(Mcdata, 188), Some(Warning::NotAllowedToParticipate));
        assert_eq!(Warning::from_code(Mcdata, 189), Some(Warning::TooManyParticipants));
        assert_eq!(Warning::from_code(Mcdata, 187), None);
    }
}
