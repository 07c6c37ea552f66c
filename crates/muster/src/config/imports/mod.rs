//! `[files]`: users and areas that are kept in files of their own.

mod areas;
mod users;

use std::{fs, path::Path};

use muster_directory::Place;
use toml::Spanned;

use super::{
    Fault, decoding,
    file::{self, File},
    source::plain_lines,
    values::Strings,
};

/// An area, and where it is defined.
#[derive(Debug)]
pub(super) struct ImportedArea {
    pub(super) name: String,
    pub(super) place: Place,
    pub(super) file: String,
    pub(super) line: usize,
}

/// A line of an imported file, and what is wrong there.
type LineFault = (usize, String);

/// Hands over each user of the CSV files, as if the configuration had them.
pub(super) fn users(
    file: &File,
    folder: &Path,
    mut add: impl FnMut(&file::User) -> Result<(), Fault>,
) -> Result<(), Fault> {
    read_each(file, &file.files.users, folder, |_, text| {
        users::read(text, |user| add(user).map_err(Fault::into_cause))
    })
}

/// The areas of the GeoJSON files.
pub(super) fn areas(file: &File, folder: &Path) -> Result<Vec<ImportedArea>, Fault> {
    let mut all = Vec::new();
    read_each(file, &file.files.areas, folder, |name, text| {
        areas::read(name, text).map(|areas| all.extend(areas))
    })?;
    Ok(all)
}

fn read_each(
    file: &File,
    key: &Option<Spanned<Strings>>,
    folder: &Path,
    mut read: impl FnMut(&str, &str) -> Result<(), LineFault>,
) -> Result<(), Fault> {
    let Some(key) = key else { return Ok(()) };
    for path in Vec::from(key.get_ref().clone()).into_iter().map(|path| folder.join(path)) {
        let name = path.display().to_string();
        let bytes =
            fs::read(&path).map_err(|error| Fault::at(key, format_args!("{name}: {error}")))?;
        if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
            return Err(Fault::in_file(&name, 1, "this is a workbook or archive; save it as text"));
        }
        let code_page = file.files.encoding.as_ref().map(|name| name.0);
        let text = decoding::decode(&bytes, code_page).map_err(|error| {
            let fix = "save the file as UTF-8, or name its code page in files.encoding";
            Fault::in_file(&name, error.line, format_args!("{error}; {fix}"))
        })?;
        read(&name, &plain_lines(&text))
            .map_err(|(line, cause)| Fault::in_file(&name, line, cause))?;
    }
    Ok(())
}

/// A number as a spreadsheet shows it, with a decimal point or comma.
fn number(text: &str) -> Result<f64, String> {
    let decimals = text.split_once(['.', ',']).filter(|(whole, _)| *whole != "0");
    if decimals.is_some_and(|(whole, decimals)| whole.len() <= 3 && decimals.len() == 3) {
        return Err(format!("{text:?} may have decimals or thousands; write it another way"));
    }
    text.replacen(',', ".", 1).parse().map_err(|_| format!("{text:?} is not a number"))
}
