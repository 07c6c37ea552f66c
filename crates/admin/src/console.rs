//! The web console's files, which are compiled in. They hold no data, so they need no token.

use axum::{
    Router,
    http::header::{
        CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY,
        X_CONTENT_TYPE_OPTIONS,
    },
    routing::get,
};

use crate::Tiles;

const INDEX: &str = include_str!("../console/index.html");
/// Images come last, so that the origin of the tiles can follow.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; img-src 'self'";

macro_rules! files {
    ($($name:literal,)*) => {
        &[$((concat!("/console/", $name), include_str!(concat!("../console/", $name))),)*]
    };
}

/// Each file's path and text.
const FILES: &[(&str, &str)] = files![
    "api.js",
    "bus.js",
    "connection.js",
    "dom.js",
    "format.js",
    "icon.svg",
    "live.js",
    "main.js",
    "map/canvas.js",
    "map/crowd.js",
    "map/ground.js",
    "map/hands.js",
    "map/panel.js",
    "map/shapes.js",
    "map/tools.js",
    "router.js",
    "shell.js",
    "stream.js",
    "styles/base.css",
    "styles/ladder.css",
    "styles/map.css",
    "styles/parts.css",
    "theme.js",
    "ui/dialogs.js",
    "ui/fields.js",
    "ui/group.js",
    "ui/icons.js",
    "ui/ladder.js",
    "ui/parts.js",
    "ui/remote.js",
    "ui/table.js",
    "ui/user.js",
    "ui/why.js",
    "vendor/leaflet/LICENSE",
    "vendor/leaflet/leaflet.css",
    "vendor/leaflet/leaflet.js",
    "views/explain.js",
    "views/gate.js",
    "views/group.js",
    "views/groups.js",
    "views/map.js",
    "views/messages.js",
    "views/partners.js",
    "views/signalling.js",
    "views/users.js",
];

pub(crate) fn routes(tiles: Option<&Tiles>) -> Router {
    // Leaflet gives up loading a tile by pointing it at a `data:` URL.
    let policy = tiles.map_or(POLICY.into(), |tiles| format!("{POLICY} data: {}", tiles.source()));
    [("/", INDEX)].iter().chain(FILES).fold(Router::new(), |router, &(path, text)| {
        let headers = [
            (CONTENT_TYPE, format!("{}; charset=utf-8", media_type(path))),
            (CONTENT_SECURITY_POLICY, policy.clone()),
            (CACHE_CONTROL, "no-cache".into()),
            (REFERRER_POLICY, "no-referrer".into()),
            (X_CONTENT_TYPE_OPTIONS, "nosniff".into()),
        ];
        router.route(path, get((headers, text)))
    })
}

fn media_type(path: &str) -> &'static str {
    match path.rsplit(['.', '/']).next() {
        Some("") => "text/html",
        Some("css") => "text/css",
        Some("js") => "text/javascript",
        Some("svg") => "image/svg+xml",
        _ => "text/plain",
    }
}
