//! The public service identities of a system's functions.

use muster_bodies::Service;
use muster_sip::{SyntaxError, Uri};

/// The two functions of an MC server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Serves the system's own users.
    Participating,
    /// Owns the groups that they start.
    Controlling,
}

impl Role {
    /// Both roles.
    pub const ALL: [Self; 2] = [Self::Participating, Self::Controlling];
}

/// One PSI for each service and role.
#[derive(Clone, Debug)]
pub struct Psis([[Psi; 2]; 2]);

#[derive(Clone, Debug)]
struct Psi {
    uri: Uri,
    identity: String,
}

impl From<Uri> for Psi {
    fn from(uri: Uri) -> Self {
        Self { identity: uri.identity(), uri }
    }
}

impl Psis {
    /// `sip:mcptt-pf@`, `mcptt-cf@`, `mcdata-pf@` and `mcdata-cf@` this domain.
    pub fn at(domain: &str) -> Result<Self, SyntaxError> {
        let psi = |user: &str| format!("sip:{user}@{domain}").parse::<Uri>().map(Psi::from);
        Ok(Self([[psi("mcptt-pf")?, psi("mcptt-cf")?], [psi("mcdata-pf")?, psi("mcdata-cf")?]]))
    }

    /// The PSI of one function.
    pub fn get(&self, service: Service, role: Role) -> &Uri {
        &self.0[service as usize][role as usize].uri
    }

    /// Replaces the PSI of one function.
    pub fn set(&mut self, service: Service, role: Role, uri: Uri) {
        self.0[service as usize][role as usize] = uri.into();
    }

    /// The service of the first function that has this [identity](Uri::identity).
    pub fn service_of(&self, identity: &str) -> Option<Service> {
        self.find(|psi| psi.identity == identity)
    }

    /// The service of the first function whose PSI has this user part.
    pub fn service_of_user(&self, user: &str) -> Option<Service> {
        self.find(|psi| psi.uri.user() == user)
    }

    fn find(&self, wanted: impl Fn(&Psi) -> bool) -> Option<Service> {
        Service::ALL.into_iter().find(|&service| self.0[service as usize].iter().any(&wanted))
    }
}
