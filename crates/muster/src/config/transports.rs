//! How peers are reached and known: `[tls]`.

use std::{path::Path, str::FromStr};

use muster_net::{
    sip::Options,
    tls::{self, ClientAuth, Identity, Tls},
};
use muster_sip::{Transport, Uri};
use toml::Spanned;

use super::{
    Fault,
    file::{ClientCertificates, File},
    set,
    values::Text,
};

/// A domain name or an IP address, as in a URI.
#[derive(Clone, Debug)]
pub(super) struct Host(pub(super) String);

impl FromStr for Host {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let uri = format!("sip:{text}").parse::<Uri>().ok();
        uri.filter(|uri| uri.host() == text && !text.contains('*'))
            .map(|_| Self(text.to_ascii_lowercase()))
            .ok_or("expected a host name such as \"sip.a.example\"")
    }
}

/// Reads the certificates, if `[tls]` names any, and checks that the listeners have what they need.
pub(super) fn tls(
    file: &File,
    folder: &Path,
    sip: &mut muster_sip::Settings,
    transport: &mut Options,
) -> Result<Option<Tls>, Fault> {
    let table = &file.tls;
    sip.tls_name = table.name.as_ref().map(|name| name.0.0.clone());
    if let Some(choice) = &table.client_certificates {
        transport.client_auth = match choice.get_ref() {
            ClientCertificates::Off => ClientAuth::Off,
            ClientCertificates::Optional => ClientAuth::Optional,
            ClientCertificates::Required => ClientAuth::Required,
        };
    }
    let path = |key: &Spanned<String>| folder.join(key.get_ref());
    let identity = match (&table.certificate, &table.key) {
        (None, Some(key)) => return Err(Fault::at(key, "tls.certificate is missing")),
        (chain, key) => chain
            .as_ref()
            .map(|chain| Identity { chain: path(chain), key: path(key.as_ref().unwrap_or(chain)) }),
    };
    let authorities = table.authorities.iter().flatten().map(path).collect();
    let mut settings = tls::Settings { identity, authorities, ..tls::Settings::default() };
    set(&mut settings.handshake_timeout, table.handshake_timeout);
    check_needs(file, &settings, transport.client_auth)?;

    let mut files = (table.certificate.iter().chain(&table.key))
        .chain(table.authorities.iter().flatten())
        .peekable();
    if files.peek().is_none() {
        return Ok(None);
    }
    Tls::load(settings).map(Some).map_err(|error| match files.find(|key| path(key) == error.path) {
        Some(key) => Fault::at(key, error),
        None => Fault::anywhere(error),
    })
}

fn check_needs(file: &File, tls: &tls::Settings, client_auth: ClientAuth) -> Result<(), Fault> {
    let is_tls = |listen: &&Spanned<Vec<Text<super::values::Listen>>>| {
        listen.get_ref().iter().any(|entry| entry.0.0.transport == Transport::Tls)
    };
    if let Some(listen) = file.sip.listen.as_ref().filter(is_tls).filter(|_| tls.identity.is_none())
    {
        return Err(Fault::at(listen, "a tls: listener needs tls.certificate"));
    }
    let mut names = file.partner.iter().filter_map(|partner| partner.tls_name.as_ref());
    if let Some(name) = names.next().filter(|_| client_auth == ClientAuth::Off) {
        return Err(Fault::at(
            name,
            "with tls.client_certificates off, no partner can prove a name",
        ));
    }
    if !tls.authorities.is_empty() {
        return Ok(());
    }
    match file.tls.client_certificates.as_ref().filter(|_| client_auth == ClientAuth::Required) {
        Some(key) => {
            Err(Fault::at(key, "clients are verified by tls.authorities, which is missing"))
        }
        None => Ok(()),
    }
}
