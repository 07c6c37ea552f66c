//! The directory: users, aliases, areas and labels.

use std::path::Path;

use muster_bodies::{AnswerMode, Point};
use muster_directory::{
    AliasRule, ConfigError, Directory, MAX_LOCATION_AGE, Place, Settings, UserProfile,
};
use muster_system::{System, UnfitUser};
use toml::Spanned;

use super::{
    Fault,
    file::{self, Answer, File},
    imports::{self, ImportedArea},
    set,
};

/// Also gives `engine` the users' passwords.
pub(super) fn directory(
    file: &File,
    folder: &Path,
    engine: &mut muster_engine::Settings,
) -> Result<Directory, Fault> {
    let (system, passwords) = (&engine.system, &mut engine.auth.passwords);
    let mut settings = Settings::new(&system.domain);
    // The year of a `Time` has a leap day's share, and the directory's has none.
    set(
        &mut settings.location_max_age,
        file.location.max_age.map(|age| age.0.min(MAX_LOCATION_AGE)),
    );
    set(
        &mut settings.leave_margin,
        file.location.leave_margin.as_ref().map(|margin| *margin.get_ref()),
    );
    set(&mut settings.max_clients, file.sip.max_clients);
    let areas = file.area.iter().map(|area| Ok((area.name.get_ref().clone(), place(area)?)));
    let mut areas = areas.collect::<Result<Vec<_>, Fault>>()?;
    let imported = imports::areas(file, folder)?;
    areas.extend(imported.iter().map(|area| (area.name.clone(), area.place.clone())));
    let labels =
        file.labels.iter().map(|(name, criteria)| (name.get_ref().clone(), criteria.0.clone()));
    let mut directory = Directory::new(settings, areas, labels).map_err(|error| {
        locate_imported(&imported, &error).unwrap_or_else(|| locate(file, &error))
    })?;

    for alias in &file.alias {
        let (id, max_holders) = (alias.id.get_ref().0.clone(), alias.max_holders.map(usize::from));
        let rule = AliasRule { id, max_holders, take_over: alias.take_over };
        directory.add_alias(rule).map_err(|error| Fault::at(&alias.id, error))?;
    }
    let mut add = |user: &file::User| {
        let password = user.password.as_ref().map(|secret| secret.0.clone());
        passwords.extend(password.map(|password| (user.id.get_ref().0.clone(), password)));
        directory.add_user(profile(user, system)?).map_err(|error| Fault::at(&user.id, error))
    };
    file.user.iter().try_for_each(&mut add)?;
    imports::users(file, folder, add)?;
    let rules = file.short_data.rule.iter().flatten().map(|rule| &rule.only);
    for filter in file.partner.iter().filter_map(|partner| partner.expose.as_ref()).chain(rules) {
        if directory.needs_origin(&filter.get_ref().0) {
            return Err(Fault::at(
                filter,
                "near needs an initiator, and a filter has none; use circle",
            ));
        }
    }
    warn_of_unknown_names(file, &directory);
    Ok(directory)
}

/// Such a name is allowed and matches nobody, but in this system's own file it is mostly a slip.
fn warn_of_unknown_names(file: &File, directory: &Directory) {
    let labels = file.labels.values();
    let filters =
        file.partner.iter().filter_map(|partner| Some(partner.expose.as_ref()?.get_ref()));
    let rules = file.short_data.rule.iter().flatten().map(|rule| rule.only.get_ref());
    for criteria in labels.chain(filters).chain(rules).map(|criteria| &criteria.0) {
        let unknown = directory.unknown_names(criteria).join(", ");
        if !unknown.is_empty() {
            tracing::warn!(
                criteria = criteria.as_str(),
                unknown,
                "the configuration uses names that it does not define"
            );
        }
    }
}

fn profile(user: &file::User, system: &System) -> Result<UserProfile, Fault> {
    let mut profile = UserProfile::new(user.id.get_ref().0.clone());
    let impu = user.impu.as_ref();
    let checked = system.check_user(&profile.id, impu.map(|impu| impu.get_ref().as_str()));
    profile.impu = checked.map_err(|error| match impu.filter(|_| error == UnfitUser::Impu) {
        Some(impu) => Fault::at(impu, error),
        None => Fault::at(&user.id, error),
    })?;
    profile.attributes = user
        .attributes
        .iter()
        .map(|(name, values)| (name.clone(), values.clone().into()))
        .collect();
    profile.rights = user.grant.iter().fold(profile.rights, |rights, right| rights.with(right.0));
    profile.rights = user.deny.iter().fold(profile.rights, |rights, right| rights.without(right.0));
    profile.aliases = user.aliases.iter().map(|pattern| pattern.0.clone()).collect();
    set(&mut profile.floor_priority, user.floor_priority);
    if user.answer == Some(Answer::Manual) {
        profile.answer_mode = AnswerMode::Manual;
    }
    Ok(profile)
}

fn place(area: &file::Area) -> Result<Place, Fault> {
    let corner = |pair: &Spanned<Vec<f64>>| match pair.get_ref()[..] {
        [latitude, longitude] => Ok(Point { latitude, longitude }),
        _ => Err(Fault::at(pair, "expected [latitude, longitude], with a decimal point in each")),
    };
    match (&area.polygon, &area.circle) {
        (Some(polygon), None) => {
            let corners = polygon.get_ref().iter().map(corner).collect::<Result<Vec<_>, _>>()?;
            Place::polygon(corners).map_err(|error| Fault::at(polygon, error))
        }
        (None, Some(circle)) => match circle.get_ref()[..] {
            [latitude, longitude, metres] => Place::circle(Point { latitude, longitude }, metres)
                .map_err(|error| Fault::at(circle, error)),
            _ => Err(Fault::at(circle, "expected [latitude, longitude, metres]")),
        },
        _ => Err(Fault::at(&area.name, "an area needs either a polygon or a circle")),
    }
}

/// Finds the key that the directory objects to.
fn locate(file: &File, error: &ConfigError) -> Fault {
    fn named<'a>(
        keys: impl Iterator<Item = &'a Spanned<String>>,
        name: &str,
        error: &ConfigError,
    ) -> Option<Fault> {
        let is_it = |key: &&Spanned<String>| {
            key.get_ref().trim().to_lowercase() == name.trim().to_lowercase()
        };
        keys.filter(is_it).max_by_key(|key| key.span().start).map(|key| Fault::at(key, error))
    }
    let found = match error {
        ConfigError::LeaveMargin(_) => {
            file.location.leave_margin.as_ref().map(|key| Fault::at(key, error))
        }
        ConfigError::AreaName(name, _) | ConfigError::DuplicateArea(name) => {
            named(file.area.iter().map(|area| &area.name), name, error)
        }
        ConfigError::LabelName(name, _)
        | ConfigError::DuplicateLabel(name)
        | ConfigError::LabelTooLarge(name) => named(file.labels.keys(), name, error),
        ConfigError::LabelCycle(names) => {
            names.first().and_then(|name| named(file.labels.keys(), name, error))
        }
        ConfigError::DuplicateAlias(_) | ConfigError::LocationMaxAge => None,
    };
    found.unwrap_or_else(|| Fault::anywhere(error))
}

fn locate_imported(areas: &[ImportedArea], error: &ConfigError) -> Option<Fault> {
    let (ConfigError::AreaName(name, _) | ConfigError::DuplicateArea(name)) = error else {
        return None;
    };
    let area = areas.iter().rfind(|area| area.name == *name)?;
    Some(Fault::in_file(&area.file, area.line, error))
}
