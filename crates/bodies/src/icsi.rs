//! IMS communication service identifiers and the feature tags that go with them.

use percent_encoding::percent_decode_str;

use crate::Service;

/// An IMS communication service identifier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Icsi {
    /// Everything in MCPTT.
    Mcptt,
    /// MCData authorisation, location, aliases and conference events.
    Mcdata,
    /// MCData short data, on either plane.
    McdataSds,
    /// MCData file distribution.
    McdataFd,
}

impl Icsi {
    /// Every identifier.
    pub const ALL: [Self; 4] = [Self::Mcptt, Self::Mcdata, Self::McdataSds, Self::McdataFd];

    /// Recognises a URN in any letter case, plain or percent-encoded as in a feature tag.
    pub fn from_urn(text: &str) -> Option<Self> {
        let text = text.trim().trim_matches('"');
        let decoded = || percent_decode_str(text).map(|byte| byte.to_ascii_lowercase());
        let matches = |urn: &str| text.eq_ignore_ascii_case(urn) || decoded().eq(urn.bytes());
        Self::ALL.into_iter().find(|icsi| matches(icsi.urn()))
    }

    /// The service it belongs to.
    pub const fn service(self) -> Service {
        match self {
            Self::Mcptt => Service::Mcptt,
            Self::Mcdata | Self::McdataSds | Self::McdataFd => Service::Mcdata,
        }
    }

    /// The value of `P-Preferred-Service` and `P-Asserted-Service`.
    pub const fn urn(self) -> &'static str {
        self.texts().urn
    }

    /// The feature tag with its plus sign, such as `+g.3gpp.mcptt`.
    pub const fn feature_tag(self) -> &'static str {
        self.texts().feature_tag
    }

    /// Both tags as `Contact` parameters, each with its leading semicolon.
    pub const fn contact_params(self) -> &'static str {
        self.texts().contact_params
    }

    /// The values of the two `Accept-Contact` headers.
    pub const fn accept_contact(self) -> [&'static str; 2] {
        self.texts().accept_contact
    }

    const fn texts(self) -> &'static Texts {
        macro_rules! icsi_ref {
            ($name:literal) => {
                concat!(";+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.", $name, "\"")
            };
        }
        macro_rules! texts {
            ($name:literal) => {
                &Texts {
                    urn: concat!("urn:urn-7:3gpp-service.ims.icsi.", $name),
                    feature_tag: concat!("+g.3gpp.", $name),
                    contact_params: concat!(";+g.3gpp.", $name, icsi_ref!($name)),
                    accept_contact: [
                        concat!("*;+g.3gpp.", $name, ";require;explicit"),
                        concat!("*", icsi_ref!($name), ";require;explicit"),
                    ],
                }
            };
        }
        match self {
            Self::Mcptt => texts!("mcptt"),
            Self::Mcdata => texts!("mcdata"),
            Self::McdataSds => texts!("mcdata.sds"),
            Self::McdataFd => texts!("mcdata.fd"),
        }
    }
}

struct Texts {
    urn: &'static str,
    feature_tag: &'static str,
    contact_params: &'static str,
    accept_contact: [&'static str; 2],
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn header_texts_carry_both_tags() {
        assert_eq!(Icsi::McdataFd.urn(), "urn:urn-7:3gpp-service.ims.icsi.mcdata.fd");
        assert_eq!(Icsi::Mcdata.feature_tag(), "+g.3gpp.mcdata");
        assert_eq!(
            Icsi::Mcptt.contact_params(),
            r#";+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt""#
        );
        assert_eq!(
            Icsi::McdataSds.accept_contact(),
            [
                "*;+g.3gpp.mcdata.sds;require;explicit",
                r#"*;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.sds";require;explicit"#
            ]
        );
    }

    #[test]
    fn a_urn_is_recognised_in_any_spelling_but_only_whole() {
        for icsi in Icsi::ALL {
            let escaped = icsi.urn().replace(':', "%3a");
            for text in [icsi.urn(), &escaped.to_uppercase(), &format!(" \"{escaped}\"")] {
                assert_eq!(Icsi::from_urn(text), Some(icsi), "{text}");
            }
            for tail in ["x", "%", "%4", "%é"] {
                assert_eq!(Icsi::from_urn(&format!("{escaped}{tail}")), None);
            }
        }
        assert_eq!(Icsi::from_urn("urn:urn-7:3gpp-service.ims.icsi.mmtel"), None);
    }
}
