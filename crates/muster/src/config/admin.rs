//! Who may use the admin port, and its limits.

use muster_admin::Settings;
use muster_bodies::McId;
use muster_net::tls::{ClientAuth, Tls};

use super::{Fault, file, set};

pub(super) fn settings(table: &file::Admin, tls: Option<&Tls>) -> Result<Settings, Fault> {
    let token = table.token.as_ref().map(|token| token.0.clone());
    let mut settings = Settings { token, tiles: table.tiles.clone(), ..Settings::default() };
    for (user, token) in table.user_tokens.iter().flatten() {
        let id = user.get_ref().parse::<McId>().map_err(|error| Fault::at(user, error))?;
        let Some(operators) = &settings.token else {
            return Err(Fault::at(user, "without admin.token, a user's token would limit nothing"));
        };
        let others = settings.user_tokens.iter().map(|(_, other)| other);
        if others.chain([operators]).any(|other| *other == token.0) {
            return Err(Fault::at(user, "this user's token is someone else's too"));
        }
        settings.user_tokens.push((id, token.0.clone()));
    }
    if let Some(key) = table.tls.as_ref().filter(|key| *key.get_ref()) {
        let tls = tls.filter(|tls| tls.can_accept(ClientAuth::Off).is_ok());
        settings.tls =
            Some(tls.ok_or_else(|| Fault::at(key, "tls.certificate is missing"))?.clone());
    }
    set(&mut settings.max_connections, table.max_connections);
    set(&mut settings.max_body_size, table.max_body_size);
    set(&mut settings.timeout, table.timeout);
    Ok(settings)
}
