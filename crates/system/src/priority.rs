//! Emergency and imminent peril: the indicators, their rights and Resource-Priority (RFC 8101).

use muster_bodies::{Info, Kind, Service, Warning};
use muster_directory::{Right, Rights};
use muster_sip::{Method, Reply, StatusCode};

use crate::{McRequest, warn};

/// How urgent a group is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Priority {
    /// Neither of the others.
    Normal,
    /// Imminent peril.
    ImminentPeril,
    /// Emergency.
    Emergency,
}

/// The Resource-Priority value for each [`Priority`].
#[derive(Clone, Debug)]
pub struct ResourcePriorities {
    /// For a normal group; without one, no header is sent.
    pub normal: Option<String>,
    /// For imminent peril.
    pub imminent_peril: String,
    /// For an emergency.
    pub emergency: String,
}

impl Default for ResourcePriorities {
    fn default() -> Self {
        Self { normal: None, imminent_peril: "mcpttp.14".into(), emergency: "mcpttp.15".into() }
    }
}

impl ResourcePriorities {
    /// The value that goes with `priority`.
    pub fn of(&self, priority: Priority) -> Option<&str> {
        match priority {
            Priority::Normal => self.normal.as_deref(),
            Priority::ImminentPeril => Some(&self.imminent_peril),
            Priority::Emergency => Some(&self.emergency),
        }
    }
}

impl Priority {
    /// What the indicators say.
    pub fn of(info: &Info) -> Self {
        match (info.emergency, info.imminent_peril) {
            (Some(true), _) => Self::Emergency,
            (_, Some(true)) => Self::ImminentPeril,
            _ => Self::Normal,
        }
    }

    /// TS 24.379 §17.4.2.2 steps 3A to 3D.
    pub(crate) fn admit(
        request: &McRequest,
        rights: Rights,
        values: &ResourcePriorities,
    ) -> Result<Self, Reply> {
        let (info, service) = (&request.info, request.service);
        // An emergency alert has its own right, and needs no other indicator.
        if info.adhoc_alert.is_some()
            && request.incoming.request.method() == Method::MESSAGE
            && info.kind != Some(Kind::Sds)
        {
            return Ok(Self::Emergency);
        }
        let priority = Self::of(info);
        if priority == Self::Emergency && info.imminent_peril == Some(true) {
            return Err(request.refuse(
                Warning::InvalidCombination,
                "emergency and imminent peril exclude each other",
            ));
        }
        if info.alert == Some(true) && priority != Self::Emergency {
            return Err(request.refuse(
                Warning::InvalidCombination,
                "an alert indicator needs the emergency indicator",
            ));
        }
        let denied = |right, warning, indicators| match rights.has(right) {
            true => Ok(()),
            false => Err(not_authorised(service, right, warning, &indicators)),
        };
        match priority {
            Self::Normal => {}
            Self::Emergency => {
                let indicators = Info { emergency: Some(false), ..Info::default() };
                denied(Right::Emergency, Warning::EmergencyNotAuthorised, indicators)?;
            }
            Self::ImminentPeril => {
                let indicators = Info { imminent_peril: Some(false), ..Info::default() };
                denied(Right::ImminentPeril, Warning::ImminentPerilNotAuthorised, indicators)?;
            }
        }
        let claims = |other: &Self| {
            values.of(*other).is_some_and(|value| {
                Some(value) != values.of(priority)
                    && request.incoming.request.has("Resource-Priority", value)
            })
        };
        if [Self::Emergency, Self::ImminentPeril].iter().any(claims) {
            return Err(Reply::new(StatusCode::Forbidden)
                .warning("Resource-Priority claims a priority whose indicator is not set"));
        }
        Ok(priority)
    }
}

/// The refusal shows the indicator as false.
fn not_authorised(service: Service, right: Right, warning: Warning, indicators: &Info) -> Reply {
    warn(Reply::new(StatusCode::Forbidden), service, warning)
        .warning(format_args!("the user lacks the right {}", right.name()))
        .with(|content| content.parts(&[(service.info_type(), &indicators.write(service))]))
}
